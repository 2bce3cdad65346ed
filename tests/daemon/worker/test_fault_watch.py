"""What a run's record says was judged, and which marks it keeps."""

from dataclasses import replace

import msgspec
import pytest

from benchmarks.rig_faults import simulated
from streamcpd import Fault
from streamcpd.daemon.settings.schema import StreamConfig
from streamcpd.daemon.store.documents import write_document
from streamcpd.daemon.store.run_records import RunRecords
from streamcpd.daemon.worker.messages import Start
from streamcpd.daemon.worker.worker import StreamWorker
from streamcpd.faults.causes import Floors
from streamcpd.faults.fault import Event
from streamcpd.faults.monitor import FaultMonitor
from streamcpd.features import Features
from streamcpd.wire.protocol import Block

X = simulated.scalp(seconds=40, width=8).x


@pytest.fixture
def start(tmp_path):
    def start(tell=lambda news: None, record=None, **more):
        more = {"features": Features(preset="eeg")} | more
        config = StreamConfig(window=200, engine="exact", **more)
        return StreamWorker(Start(config, tmp_path / "s.npz", True, 0, 0, record), tell)

    return start


def play(worker, start, stop, x=X, **more):
    """From and to these seconds."""
    block = Block("s", x[200 * start : 200 * stop], 200 * start, rate_hz=200, **more)
    worker.push([block], skip_tests=True)


def record_of(worker):
    return worker.report(in_full=True).run_records[-1]


@pytest.mark.parametrize("floors", [Floors(), Floors(hum=2)])
def test_the_daemons_own_losses_outlast_a_restart(start, floors):
    play(worker := start(), 0, 5)
    play(worker, 8, 15, follows_own_loss=True)
    worker.save()
    play(worker := start(floors=floors), 20, 30)
    assert record_of(worker).overview.unjudged == [(5, 8), (15, 20)]


def test_without_a_record_the_runs_earlier_time_is_not_vouched_for(start):
    play(worker := start(), 10, 20)
    assert record_of(worker).overview.unjudged == [(0, 10)]


def test_a_new_worker_goes_on_from_the_record_and_not_from_its_older_snapshot(start):
    play(worker := start(), 0, 5)
    worker.save()
    play(worker, 5, 15)
    play(worker := start(record=record_of(worker)), 20, 30)
    assert record_of(worker).overview.unjudged == [(15, 20)]


def test_a_channel_that_is_checked_for_a_part_of_the_run_is_not_vouched_for(start):
    play(worker := start(), 0, 10)
    for at, exclude in (10, (3,)), (20, ()):
        features = Features(preset="eeg", exclude=exclude)
        play(worker := start(record=record_of(worker), features=features), at, at + 10)
    overview = record_of(worker).overview
    assert (overview.judged(), sorted(overview.numbers)) == ([(0, 30)], list(range(8)))
    assert "only a part" in overview.unjudged_channels[3]


def test_marks_are_kept_by_cause_and_told_to_nobody(start, monkeypatch):
    nod = Fault(
        cause="motion",
        channels=range(8),
        channel_names=None,
        whole_rig=True,
        start_sample=200,
        stop_sample=400,
        detected_sample=400,
        size=1,
        unit="mm",
        summary="",
        is_fault=False,
    )
    burst = replace(nod, cause="bursts", spans=[(200, 220), (380, 400)])
    monkeypatch.setattr(FaultMonitor, "push", lambda *_: [Event(1, nod, None), Event(2, burst, {})])
    told = []
    play(worker := start(told.append), 0, 3)
    report = worker.report(in_full=True)
    assert report.run_records[-1].marks == {"motion": [(1, 2)], "bursts": [(1, 1.1), (1.9, 2)]}
    assert [report.counts[name] for name in ("marks_motion", "marks_bursts", "bursts")] == [1, 1, 1]
    assert told == []


def test_a_record_from_before_there_were_marks_opens(start, tmp_path):
    play(worker := start(), 0, 5)
    overview = msgspec.to_builtins(record_of(worker).overview, str_keys=True)
    old = dict(list(overview.items())[: list(overview).index("notes") + 1])
    content = {"run": 1, "began": 0.0, "overview": old, "bursts": [[1.0, 2.0]]}
    write_document(tmp_path / "runs" / "s.1.json", content)
    records = RunRecords(tmp_path / "runs")
    records.keep("s", record := records.of("s", 1))
    assert (record.marks, record.overview.judged()) == ({"bursts": [(1, 2)]}, [(0, 5)])
    assert records.of("s", 1) == record
