# promtool test rules streamcpd.rules.test.yml
# Series have one value a minute from time 0, so a timestamp of 600 is the moment 10m.

rule_files:
  - streamcpd.rules.yml

evaluation_interval: 1m

tests:
  - name: a fault fires until it is acknowledged, and so does one that no scrape saw open
    interval: 1m
    input_series:
      - series: 'streamcpd_faults_unacknowledged{instance="rig", stream="a", cause="flat"}'
        values: 0x4 1x2 0x20
      - series: 'streamcpd_faults_open{instance="rig", stream="a", cause="flat"}'
        values: 0x4 1x20
      - series: 'streamcpd_faults_unmuted_total{instance="rig", stream="a", cause="flat"}'
        values: 0x4 1x20
      - series: 'streamcpd_faults_unmuted_total{instance="rig", stream="a", cause="motion"}'
        values: 0x11 1x4 2x10
      - series: 'streamcpd_stream_muted{instance="rig", stream="a"}'
        values: 0x15 1x20
    alert_rule_test:
      - eval_time: 6m
        alertname: StreamcpdRigFault
        exp_alerts:
          - exp_labels: {severity: critical, instance: rig, stream: a, cause: flat}
            exp_annotations:
              summary: "a on rig has a fault: flat"
              runbook: docs/monitoring.md#streamcpdrigfault
      - {eval_time: 9m, alertname: StreamcpdRigFault, exp_alerts: []}
      - eval_time: 12m
        alertname: StreamcpdRigFault
        exp_alerts:
          - exp_labels: {severity: critical, instance: rig, stream: a, cause: motion}
            exp_annotations:
              summary: "a on rig has a fault: motion"
              runbook: docs/monitoring.md#streamcpdrigfault
      - {eval_time: 17m, alertname: StreamcpdRigFault, exp_alerts: []}

  - name: an input that cannot be read fires, and so does a full disk that nothing has needed yet
    interval: 1m
    input_series:
      - series: 'streamcpd_trouble{instance="rig", event="input_failing", input="folder:/mnt/rig"}'
        values: 0x4 1x2 0x20
      - series: 'streamcpd_trouble{instance="rig", event="disk_failing"}'
        values: 0x9 1x20
    alert_rule_test:
      - {eval_time: 4m, alertname: StreamcpdInputFailing, exp_alerts: []}
      - eval_time: 5m
        alertname: StreamcpdInputFailing
        exp_alerts:
          - exp_labels: {severity: critical, instance: rig, event: input_failing, input: "folder:/mnt/rig"}
            exp_annotations:
              summary: "rig cannot read folder:/mnt/rig"
              runbook: docs/monitoring.md#streamcpdinputfailing
      - {eval_time: 12m, alertname: StreamcpdInputFailing, exp_alerts: []}
      - eval_time: 12m
        alertname: StreamcpdDiskFailing
        exp_alerts:
          - exp_labels: {severity: critical, instance: rig}
            exp_annotations:
              summary: "rig cannot write to its state directory"
              runbook: docs/monitoring.md#streamcpddiskfailing

  - name: a muted stream does not fire
    interval: 1m
    input_series:
      - series: 'streamcpd_stream_muted{instance="rig", stream="a"}'
        values: 0x9 1x20
      - series: 'streamcpd_alarms_unmuted_total{instance="rig", stream="a"}'
        values: 0x11 1x20
    alert_rule_test:
      - {eval_time: 13m, alertname: StreamcpdChangeDetected, exp_alerts: []}

  - name: a stream's first alarm fires, and times out
    interval: 1m
    input_series:
      - series: 'streamcpd_last_unmuted_alarm_timestamp_seconds{instance="rig", stream="a"}'
        values: 0x9 590x20
      - series: 'streamcpd_alarms_unmuted_total{instance="rig", stream="a"}'
        values: 0x9 1x20
    alert_rule_test:
      - {eval_time: 1m, alertname: StreamcpdChangeDetected, exp_alerts: []}
      - {eval_time: 9m, alertname: StreamcpdChangeDetected, exp_alerts: []}
      - eval_time: 10m
        alertname: StreamcpdChangeDetected
        exp_alerts: &changeDetected
          - exp_labels: {severity: critical, instance: rig, stream: a}
            exp_annotations:
              summary: "a on rig has changed"
              runbook: docs/monitoring.md#streamcpdchangedetected
      - {eval_time: 14m, alertname: StreamcpdChangeDetected, exp_alerts: *changeDetected}
      - {eval_time: 16m, alertname: StreamcpdChangeDetected, exp_alerts: []}

  - name: an alarm from before the first scrape fires
    interval: 1m
    input_series:
      - series: 'streamcpd_last_unmuted_alarm_timestamp_seconds{instance="rig", stream="a"}'
        values: _x10 590x20
      - series: 'streamcpd_alarms_unmuted_total{instance="rig", stream="a"}'
        values: _x10 1x20
    alert_rule_test:
      - {eval_time: 9m, alertname: StreamcpdChangeDetected, exp_alerts: []}
      - {eval_time: 10m, alertname: StreamcpdChangeDetected, exp_alerts: *changeDetected}
      - {eval_time: 16m, alertname: StreamcpdChangeDetected, exp_alerts: []}

  - name: an alarm goes on firing when the daemon dies
    interval: 1m
    input_series:
      - series: 'streamcpd_last_unmuted_alarm_timestamp_seconds{instance="rig", stream="a"}'
        values: _x10 590 stale
      - series: 'streamcpd_alarms_unmuted_total{instance="rig", stream="a"}'
        values: _x10 1 stale
    alert_rule_test:
      - {eval_time: 13m, alertname: StreamcpdChangeDetected, exp_alerts: *changeDetected}

  - name: an alarm fires though the daemon's clock is behind
    interval: 1m
    input_series:
      - series: 'streamcpd_last_unmuted_alarm_timestamp_seconds{instance="rig", stream="a"}'
        values: 0x19 60x10
      - series: 'streamcpd_alarms_unmuted_total{instance="rig", stream="a"}'
        values: 0x19 1x10
    alert_rule_test:
      - {eval_time: 19m, alertname: StreamcpdChangeDetected, exp_alerts: []}
      - {eval_time: 20m, alertname: StreamcpdChangeDetected, exp_alerts: *changeDetected}

  - name: a restart does not bring an old alarm back
    interval: 1m
    input_series:
      - series: 'streamcpd_last_unmuted_alarm_timestamp_seconds{instance="rig", stream="a"}'
        values: 60x30
      - series: 'streamcpd_alarms_unmuted_total{instance="rig", stream="a"}'
        values: 1x19 0x10
    alert_rule_test:
      - {eval_time: 21m, alertname: StreamcpdChangeDetected, exp_alerts: []}

  - name: one failed scrape is let pass, and an outage is not
    interval: 1m
    input_series:
      - series: 'up{job="streamcpd", instance="rig"}'
        values: 1 0 1 1 0 0 1
    alert_rule_test:
      - {eval_time: 1m, alertname: StreamcpdDown, exp_alerts: []}
      - {eval_time: 2m, alertname: StreamcpdDown, exp_alerts: []}
      - eval_time: 5m
        alertname: StreamcpdDown
        exp_alerts:
          - exp_labels: {severity: critical, job: streamcpd, instance: rig}
            exp_annotations:
              summary: "Prometheus cannot scrape rig"
              runbook: docs/monitoring.md#streamcpddown
      - {eval_time: 6m, alertname: StreamcpdDown, exp_alerts: []}

  - name: a missing job counts as down
    interval: 1m
    input_series: []
    alert_rule_test:
      - eval_time: 2m
        alertname: StreamcpdDown
        exp_alerts:
          - exp_labels: {severity: critical, job: streamcpd}
            exp_annotations:
              summary: "Prometheus cannot scrape any daemon"
              runbook: docs/monitoring.md#streamcpddown

  - name: a silent stream is stale until it sends, or its run is ended
    interval: 1m
    input_series:
      - series: 'streamcpd_stream_stale{instance="rig", stream="a"}'
        values: 0x2 1x8 0x9
    alert_rule_test:
      - {eval_time: 2m, alertname: StreamcpdStreamStale, exp_alerts: []}
      - eval_time: 4m
        alertname: StreamcpdStreamStale
        exp_alerts: &streamStale
          - exp_labels: {severity: warning, instance: rig, stream: a}
            exp_annotations:
              summary: "a on rig has stopped sending"
              runbook: docs/monitoring.md#streamcpdstreamstale
      - {eval_time: 7m, alertname: StreamcpdStreamStale, exp_alerts: *streamStale}
      - {eval_time: 11m, alertname: StreamcpdStreamStale, exp_alerts: *streamStale}
      - {eval_time: 12m, alertname: StreamcpdStreamStale, exp_alerts: []}

  - name: a lasting fault
    interval: 1m
    input_series:
      - series: 'streamcpd_stream_failing{instance="rig", stream="a"}'
        values: 0 1 0 1 1
    alert_rule_test:
      - {eval_time: 2m, alertname: StreamcpdStreamFailing, exp_alerts: []}
      - eval_time: 4m
        alertname: StreamcpdStreamFailing
        exp_alerts: &streamFailing
          - exp_labels: {severity: critical, instance: rig, stream: a}
            exp_annotations:
              summary: "a on rig cannot be tested"
              runbook: docs/monitoring.md#streamcpdstreamfailing

  - name: one crash is let pass, and several are not
    interval: 1m
    input_series:
      - series: 'streamcpd_worker_restarts_total{instance="rig", stream="a"}'
        values: 0x19 1x19 2 3 4x5
    alert_rule_test:
      - {eval_time: 25m, alertname: StreamcpdStreamFailing, exp_alerts: []}
      - {eval_time: 44m, alertname: StreamcpdStreamFailing, exp_alerts: *streamFailing}

  - name: a loss fires, and a failed scrape does not repeat it
    interval: 1m
    input_series:
      - series: 'streamcpd_records_dropped_total{instance="rig", stream="a", reason="gap"}'
        values: 0x9 40x9 stale 40x10
    alert_rule_test:
      - {eval_time: 9m, alertname: StreamcpdRecordsLost, exp_alerts: []}
      - eval_time: 10m
        alertname: StreamcpdRecordsLost
        exp_alerts: &recordsLost
          - exp_labels: {severity: warning, instance: rig, stream: a, reason: gap}
            exp_annotations:
              summary: "a on rig lost samples: gap"
              runbook: docs/monitoring.md#streamcpdrecordslost
      - {eval_time: 16m, alertname: StreamcpdRecordsLost, exp_alerts: []}
      - {eval_time: 25m, alertname: StreamcpdRecordsLost, exp_alerts: []}

  - name: a gap in set-up does not fire, and a later one does
    interval: 1m
    input_series:
      - series: 'streamcpd_records_dropped_total{instance="rig", stream="a", reason="gap"}'
        values: 0x9 40x9 80x9
      - series: 'streamcpd_run_in_setup{instance="rig", stream="a"}'
        values: 1x10 0x18
    alert_rule_test:
      - {eval_time: 10m, alertname: StreamcpdRecordsLost, exp_alerts: []}
      - {eval_time: 13m, alertname: StreamcpdRecordsLost, exp_alerts: []}
      - {eval_time: 20m, alertname: StreamcpdRecordsLost, exp_alerts: *recordsLost}

  - name: a loss from before the first scrape fires
    interval: 1m
    input_series:
      - series: 'streamcpd_records_dropped_total{instance="rig", stream="a", reason="gap"}'
        values: _x10 40x10
    alert_rule_test:
      - {eval_time: 10m, alertname: StreamcpdRecordsLost, exp_alerts: *recordsLost}
      - {eval_time: 16m, alertname: StreamcpdRecordsLost, exp_alerts: []}

  - name: refusals fire, from the first scrape on
    interval: 1m
    input_series:
      - series: 'streamcpd_messages_rejected_total{instance="rig", reason="frames"}'
        values: 1x9 2x9
    alert_rule_test:
      - eval_time: 0m
        alertname: StreamcpdMessagesRejected
        exp_alerts: &messagesRejected
          - exp_labels: {severity: warning, instance: rig, reason: frames}
            exp_annotations:
              summary: "rig refused messages: frames"
              runbook: docs/monitoring.md#streamcpdmessagesrejected
      - {eval_time: 9m, alertname: StreamcpdMessagesRejected, exp_alerts: []}
      - {eval_time: 10m, alertname: StreamcpdMessagesRejected, exp_alerts: *messagesRejected}
      - {eval_time: 16m, alertname: StreamcpdMessagesRejected, exp_alerts: []}

  - name: a lasting lag
    interval: 1m
    input_series:
      - series: 'streamcpd_stream_behind{instance="rig", stream="a"}'
        values: 0 1 1 0 1x5
    alert_rule_test:
      - {eval_time: 3m, alertname: StreamcpdFallingBehind, exp_alerts: []}
      - eval_time: 7m
        alertname: StreamcpdFallingBehind
        exp_alerts: &fallingBehind
          - exp_labels: {severity: warning, instance: rig, stream: a}
            exp_annotations:
              summary: "a on rig arrives faster than it is tested"
              runbook: docs/monitoring.md#streamcpdfallingbehind

  - name: one burst of skipping is let pass, and steady skipping is not
    interval: 1m
    input_series:
      - series: 'streamcpd_tests_skipped_total{instance="rig", stream="a"}'
        values: 0x4 9x9 10+5x9
    alert_rule_test:
      - {eval_time: 6m, alertname: StreamcpdFallingBehind, exp_alerts: []}
      - {eval_time: 9m, alertname: StreamcpdFallingBehind, exp_alerts: []}
      - {eval_time: 20m, alertname: StreamcpdFallingBehind, exp_alerts: *fallingBehind}

  - name: a dip in recall is let pass, and a lasting fall is not
    interval: 1m
    input_series:
      - series: 'streamcpd_index_recall{instance="rig", stream="a"}'
        values: 0.99x9 0.5 0.99x4 0.8x9
    alert_rule_test:
      - {eval_time: 9m, alertname: StreamcpdRecallLow, exp_alerts: []}
      - {eval_time: 10m, alertname: StreamcpdRecallLow, exp_alerts: []}
      - eval_time: 21m
        alertname: StreamcpdRecallLow
        exp_alerts:
          - exp_labels: {severity: warning, instance: rig, stream: a}
            exp_annotations:
              summary: "a on rig finds only 80% of true neighbours"
              runbook: docs/monitoring.md#streamcpdrecalllow

  - name: a window that stays too short
    interval: 1m
    input_series:
      - series: 'streamcpd_window_too_short{instance="rig", stream="a"}'
        values: 0x11 1x15
    alert_rule_test:
      - {eval_time: 11m, alertname: StreamcpdWindowTooShort, exp_alerts: []}
      - {eval_time: 21m, alertname: StreamcpdWindowTooShort, exp_alerts: []}
      - eval_time: 22m
        alertname: StreamcpdWindowTooShort
        exp_alerts:
          - exp_labels: {severity: warning, instance: rig, stream: a}
            exp_annotations:
              summary: "a on rig needs a longer window"
              runbook: docs/monitoring.md#streamcpdwindowtooshort

  - name: the journal cannot be written
    interval: 1m
    input_series:
      - series: 'streamcpd_journal_failing{instance="rig"}'
        values: 0x2 1 1 0
    alert_rule_test:
      - {eval_time: 2m, alertname: StreamcpdDiskFailing, exp_alerts: []}
      - eval_time: 4m
        alertname: StreamcpdDiskFailing
        exp_alerts:
          - exp_labels: {severity: critical, instance: rig}
            exp_annotations:
              summary: "rig cannot write to its state directory"
              runbook: docs/monitoring.md#streamcpddiskfailing
      - {eval_time: 5m, alertname: StreamcpdDiskFailing, exp_alerts: []}

  - name: snapshots cannot be written
    interval: 1m
    input_series:
      - series: 'streamcpd_snapshot_errors_total{instance="rig", stream="a"}'
        values: 0x4 2+2x5
    alert_rule_test:
      - {eval_time: 4m, alertname: StreamcpdDiskFailing, exp_alerts: []}
      - eval_time: 6m
        alertname: StreamcpdDiskFailing
        exp_alerts:
          - exp_labels: {severity: critical, instance: rig, stream: a}
            exp_annotations:
              summary: "rig cannot write to its state directory"
              runbook: docs/monitoring.md#streamcpddiskfailing

  - name: a reload that failed
    interval: 1m
    input_series:
      - series: 'streamcpd_config_current{instance="rig"}'
        values: 1x6 0x9
    alert_rule_test:
      - {eval_time: 6m, alertname: StreamcpdConfigNotApplied, exp_alerts: []}
      - {eval_time: 11m, alertname: StreamcpdConfigNotApplied, exp_alerts: []}
      - eval_time: 12m
        alertname: StreamcpdConfigNotApplied
        exp_alerts:
          - exp_labels: {severity: warning, instance: rig}
            exp_annotations:
              summary: "rig is not running the config in its file"
              runbook: docs/monitoring.md#streamcpdconfignotapplied

  - name: a journal that had to be made anew
    input_series:
      - series: streamcpd_journal_repairs_total{instance="rig"}
        values: 0x20 1x30
    interval: 1m
    alert_rule_test:
      - { alertname: StreamcpdJournalRepaired, eval_time: 19m, exp_alerts: [] }
      - alertname: StreamcpdJournalRepaired
        eval_time: 23m
        exp_alerts:
          - exp_labels: { instance: rig, severity: warning }
            exp_annotations:
              summary: rig found its alarm journal damaged or incomplete
              runbook: docs/monitoring.md#streamcpdjournalrepaired
      - { alertname: StreamcpdJournalRepaired, eval_time: 45m, exp_alerts: [] }

  - name: a receiver that fails for long, and a message that is given up
    interval: 1m
    input_series:
      - series: 'streamcpd_receiver_failing{instance="rig", receiver="lab"}'
        values: 0 1 0 1x5 0x30
      - series: 'streamcpd_notifications_total{instance="rig", receiver="lab", outcome="given_up"}'
        values: 0x9 1x30
    alert_rule_test:
      - {eval_time: 2m, alertname: StreamcpdReceiverFailing, exp_alerts: []}
      - eval_time: 6m
        alertname: StreamcpdReceiverFailing
        exp_alerts:
          - exp_labels: {severity: critical, instance: rig, receiver: lab}
            exp_annotations:
              summary: lab is not getting the notifications of rig
              runbook: docs/monitoring.md#streamcpdreceiverfailing
      - {eval_time: 9m, alertname: StreamcpdNotificationsLost, exp_alerts: []}
      - eval_time: 11m
        alertname: StreamcpdNotificationsLost
        exp_alerts:
          - exp_labels: {severity: warning, instance: rig, receiver: lab, outcome: given_up}
            exp_annotations:
              summary: rig gave up on messages for lab
              runbook: docs/monitoring.md#streamcpdnotificationslost

  - name: a rig that gets noisier, is muted for a while, and is mended
    interval: 1m
    input_series:
      - series: 'streamcpd_level_worse{instance="rig", stream="probe", measure="noise"}'
        values: 0x4 1x14 0x5
      - series: 'streamcpd_level_worse{instance="rig", stream="probe", measure="hum"}'
        values: 0x25
      - series: 'streamcpd_stream_muted{instance="rig", stream="probe"}'
        values: 0x9 1x4 0x10
    alert_rule_test:
      - {eval_time: 3m, alertname: StreamcpdRigWorse, exp_alerts: []}
      - eval_time: 6m
        alertname: StreamcpdRigWorse
        exp_alerts:
          - exp_labels: {severity: warning, instance: rig, stream: probe, measure: noise}
            exp_annotations:
              summary: probe on rig has more noise than it used to
              runbook: docs/monitoring.md#streamcpdrigworse
      - {eval_time: 12m, alertname: StreamcpdRigWorse, exp_alerts: []}
      - {eval_time: 22m, alertname: StreamcpdRigWorse, exp_alerts: []}
