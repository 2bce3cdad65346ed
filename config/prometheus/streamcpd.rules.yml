# docs/monitoring.md has a runbook entry for each alert.

groups:
  - name: streamcpd
    rules:
      # The timestamp catches an alarm from before the first scrape, when a counter has no rise to
      # show. The counter catches one from a host whose clock is behind. Both leave out muted
      # alarms, which would otherwise fire when the mute ends, and returns to an expected state.
      - alert: StreamcpdChangeDetected
        expr: |
          (
            time() - last_over_time(streamcpd_last_unmuted_alarm_timestamp_seconds[5m]) < 300
              and last_over_time(streamcpd_last_unmuted_alarm_timestamp_seconds[5m]) > 0
            or increase(streamcpd_alarms_unmuted_total[5m]) > 0
          ) unless streamcpd_stream_muted == 1
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.stream }} on {{ $labels.instance }} has changed"
          runbook: docs/monitoring.md#streamcpdchangedetected

      # The counter catches a fault that is over before the next scrape.
      - alert: StreamcpdRigFault
        expr: |
          (
            streamcpd_faults_unacknowledged > 0
            or increase(streamcpd_faults_unmuted_total[2m]) > 0 unless max_over_time(streamcpd_faults_open[2m]) > 0
          ) unless ignoring(cause) streamcpd_stream_muted == 1
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.stream }} on {{ $labels.instance }} has a fault: {{ $labels.cause }}"
          runbook: docs/monitoring.md#streamcpdrigfault

      # It is no emergency: the daemon has seen it in three sittings before it says so.
      - alert: StreamcpdRigWorse
        expr: streamcpd_level_worse == 1 unless ignoring(measure) streamcpd_stream_muted == 1
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.stream }} on {{ $labels.instance }} has more {{ $labels.measure }} than it used to"
          runbook: docs/monitoring.md#streamcpdrigworse

      - alert: StreamcpdDown
        expr: up{job="streamcpd"} == 0 or absent(up{job="streamcpd"})
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: 'Prometheus cannot scrape {{ or $labels.instance "any daemon" }}'
          runbook: docs/monitoring.md#streamcpddown

      # The daemon has already waited for the input's outage_seconds.
      - alert: StreamcpdInputFailing
        expr: streamcpd_trouble{event="input_failing"} == 1
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} cannot read {{ $labels.input }}"
          runbook: docs/monitoring.md#streamcpdinputfailing

      - alert: StreamcpdStreamStale
        expr: streamcpd_stream_stale == 1
        for: 1m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.stream }} on {{ $labels.instance }} has stopped sending"
          runbook: docs/monitoring.md#streamcpdstreamstale

      # Restarts count too: a worker that keeps dying looks healthy between its deaths.
      - alert: StreamcpdStreamFailing
        expr: streamcpd_stream_failing == 1 or increase(streamcpd_worker_restarts_total[15m]) > 2.5
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.stream }} on {{ $labels.instance }} cannot be tested"
          runbook: docs/monitoring.md#streamcpdstreamfailing

      # The second half, here and below, is for a counter that is above 0 when it is first scraped.
      - alert: StreamcpdRecordsLost
        expr: |
          (
            increase(streamcpd_records_dropped_total[5m]) > 0
            or streamcpd_records_dropped_total > 0
              unless last_over_time(streamcpd_records_dropped_total[1h] offset 5m)
          )
          unless (
            streamcpd_records_dropped_total{reason="gap"}
            and ignoring (reason) max_over_time(streamcpd_run_in_setup[5m]) == 1
          )
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.stream }} on {{ $labels.instance }} lost samples: {{ $labels.reason }}"
          runbook: docs/monitoring.md#streamcpdrecordslost

      - alert: StreamcpdMessagesRejected
        expr: |
          increase(streamcpd_messages_rejected_total[5m]) > 0
          or streamcpd_messages_rejected_total > 0
            unless last_over_time(streamcpd_messages_rejected_total[1h] offset 5m)
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} refused messages: {{ $labels.reason }}"
          runbook: docs/monitoring.md#streamcpdmessagesrejected

      # Skipping comes in bursts, between which the gauge can read 0.
      - alert: StreamcpdFallingBehind
        expr: streamcpd_stream_behind == 1 or increase(streamcpd_tests_skipped_total[2m]) > 0
        for: 3m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.stream }} on {{ $labels.instance }} arrives faster than it is tested"
          runbook: docs/monitoring.md#streamcpdfallingbehind

      # The engine widens its search to stay at 0.99, so this is a failure of that repair.
      - alert: StreamcpdRecallLow
        expr: streamcpd_index_recall < 0.95
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: >-
            {{ $labels.stream }} on {{ $labels.instance }} finds only
            {{ $value | humanizePercentage }} of true neighbours
          runbook: docs/monitoring.md#streamcpdrecalllow

      - alert: StreamcpdWindowTooShort
        expr: streamcpd_window_too_short == 1
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.stream }} on {{ $labels.instance }} needs a longer window"
          runbook: docs/monitoring.md#streamcpdwindowtooshort

      - alert: StreamcpdDiskFailing
        expr: |
          streamcpd_journal_failing == 1
          or max without (event) (streamcpd_trouble{event="disk_failing"}) == 1
          or increase(streamcpd_snapshot_errors_total[5m]) > 0
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.instance }} cannot write to its state directory"
          runbook: docs/monitoring.md#streamcpddiskfailing

      - alert: StreamcpdJournalRepaired
        expr: |
          increase(streamcpd_journal_repairs_total[15m]) > 0
          or streamcpd_journal_repairs_total > 0
            unless last_over_time(streamcpd_journal_repairs_total[1h] offset 15m)
          or streamcpd_alarms_lost_total > 0
          or streamcpd_fault_events_lost_total > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} found its alarm journal damaged or incomplete"
          runbook: docs/monitoring.md#streamcpdjournalrepaired

      - alert: StreamcpdReceiverFailing
        expr: streamcpd_receiver_failing == 1
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.receiver }} is not getting the notifications of {{ $labels.instance }}"
          runbook: docs/monitoring.md#streamcpdreceiverfailing

      - alert: StreamcpdNotificationsLost
        expr: increase(streamcpd_notifications_total{outcome="given_up"}[15m]) > 0
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} gave up on messages for {{ $labels.receiver }}"
          runbook: docs/monitoring.md#streamcpdnotificationslost

      - alert: StreamcpdConfigNotApplied
        expr: streamcpd_config_current == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} is not running the config in its file"
          runbook: docs/monitoring.md#streamcpdconfignotapplied
