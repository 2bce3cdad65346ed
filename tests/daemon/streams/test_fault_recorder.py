"""How the spans of a fault reach the journal and a run's report."""

from contextlib import closing
from types import SimpleNamespace

import numpy as np

from streamcpd import check
from streamcpd.daemon.admin import AdminApi
from streamcpd.daemon.store.fault_log import FaultLog
from streamcpd.daemon.store.journal import Journal
from streamcpd.daemon.store.run_records import RunRecord
from streamcpd.daemon.store.state_dir import StateDir
from streamcpd.daemon.streams.fault_recorder import FaultRecorder
from streamcpd.daemon.streams.stats import StreamStats
from streamcpd.daemon.worker.messages import FaultNews, Report
from streamcpd.export import rows_text
from streamcpd.faults.usability import verdict


def test_spans_reach_the_report_at_once_and_the_journal_with_the_end(tmp_path):
    x = np.random.default_rng(0).normal(size=(10_000, 8))
    x += 2 * x.mean(axis=1, keepdims=True)  # noise alone would be no signal
    x[2000:, 3] = 0
    found = check(x, rate_hz=100, preset="eeg")
    now = found[0].to_dict() | {"run": 1, "number": 1, "ended": None, "spans": [[20, 21], [50, 52]]}
    stored = {key: value for key, value in now.items() if key not in ("spans", "is_fault")}
    with (
        closing(StateDir(tmp_path)) as state_dir,
        closing(Journal(state_dir)) as journal,
        closing(FaultLog(state_dir)) as faults,
    ):
        publisher = SimpleNamespace(fault=faults.append)
        services = SimpleNamespace(
            state_dir=state_dir, journal=journal, faults=faults, publisher=publisher
        )
        state_dir.runs.keep("s", RunRecord(1, 0.0, found.overview, {"motion": [(70, 75)]}))
        rereading = SimpleNamespace(is_possible=False)
        recorder = FaultRecorder("s", services, StreamStats([], 0), None, rereading, print)

        def reported():
            checked = AdminApi(services, SimpleNamespace(all=[]), None).report("s", 1)
            return verdict(checked.faults, checked.overview).text

        recorder.hear(FaultNews(stored, None))
        assert reported().startswith("1 fault. Usable: 7 of 8 channels, for 95% of the time.")
        recorder.follow(Report(open_faults=[now]))
        assert reported().startswith("1 fault. Usable: 8 of 8 channels, for 92% of the time.")
        recorder.hear(FaultNews(now | {"stop": 52, "ended": "recovered"}, None))
        (end,) = faults.journal.read([2])
        events = rows_text(faults.read([1]), "bids", "live faults").splitlines()
    assert end["spans"] == now["spans"]
    assert end["message"].endswith("is over, after 32.0 s. It showed in 2 spans, 3 s in all.")
    assert [line.split("\t")[:2] for line in events[1:]] == [["20", "1"], ["50", "2"]]
