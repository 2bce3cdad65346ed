"""How the spans of a fault reach the journal and a run's report."""

from types import SimpleNamespace

import numpy as np
from msgspec.structs import replace

from streamcpd import check
from streamcpd.daemon.admin import Admin
from streamcpd.daemon.store.run_records import RunRecord
from streamcpd.daemon.streams.faults import FaultFollower
from streamcpd.daemon.worker.messages import Report
from streamcpd.export import rows_text
from streamcpd.faults.usability import verdict
from tests.support.desk import a_fault


def test_spans_reach_the_report_at_once_and_the_journal_with_the_end(desk):
    x = np.random.default_rng(0).normal(size=(10_000, 8))
    x += 2 * x.mean(axis=1, keepdims=True)  # noise alone would be no signal
    overview = check(x, rate_hz=100, preset="eeg").overview
    desk.state_dir.runs.keep("a", RunRecord(1, 0.0, overview, {"motion": [(70, 75)]}))
    services = SimpleNamespace(state_dir=desk.state_dir, recorder=desk.recorder)
    follower = FaultFollower("a", services, None, SimpleNamespace(is_possible=False))

    def reported():
        checked = Admin(services, {}, None).report("a", 1)
        return verdict(checked.faults, checked.overview).text

    follower.hear(at_first := a_fault(start=20.0))
    assert reported().startswith("1 fault. Usable: 7 of 8 channels, for 95% of the time.")
    now = replace(at_first, spans=[[20, 21], [50, 52]])
    follower.follow(Report(open_faults=[now]))
    assert reported().startswith("1 fault. Usable: 8 of 8 channels, for 92% of the time.")
    follower.hear(now.ending("recovered", 52.0, 5200))
    start, end = desk.logs.faults.published([1, 2])
    assert (start.spans, end.spans) == ([], now.spans)
    assert end.message.endswith("is over, after 32.0 s. It showed in 2 spans, 3 s in all.")
    events = rows_text(desk.logs.faults.read([1]), "bids", "live faults").splitlines()
    assert [line.split("\t")[:2] for line in events[1:]] == [["20", "1"], ["50", "2"]]
