"""A worker's logic, without the process around it."""

import re
from pathlib import Path
from shutil import copy

import numpy as np
import pytest

from streamcpd import Monitor
from streamcpd.daemon.settings.schema import StreamConfig
from streamcpd.daemon.worker.messages import Start
from streamcpd.daemon.worker.worker import StreamWorker
from streamcpd.events import AlarmRaised, event_from
from streamcpd.features import Features
from streamcpd.wire.protocol import Block, RunStart
from tests.support.daemons import QUICK, same_alarms, steps
from tests.support.in_process import run_command


@pytest.fixture
def path(tmp_path):
    return tmp_path / "s.npz"


def start(path, last_alarm_at=0, **settings):
    alarms = []
    request = Start(
        StreamConfig(**QUICK | settings, channel_health=False),
        path,
        True,
        last_alarm_at,
        last_alarm_at,
    )

    def tell(news):
        if isinstance(news.event, AlarmRaised):
            alarms.append(news.event.to_dict())

    return StreamWorker(request, tell), alarms


def push(stream_worker, samples, **fields):
    stream_worker.push([Block("s", samples, **fields)], skip_tests=False)


def save_after(path, samples):
    stream_worker, _ = start(path)
    push(stream_worker, samples)
    stream_worker.save()


def test_format_1_is_read(path):
    """The file was saved after the first 290 records of `steps(1, width=2)`. Never replace it."""
    copy(Path(__file__).with_name("snapshot_format_1.npz"), path)
    stream_worker, alarms = start(path)
    assert stream_worker.report().status.window_records == 200
    push(stream_worker, steps(1, width=2)[290:])
    assert [alarm["index"] for alarm in alarms] == [pytest.approx(300, abs=2)]


def test_a_restart_changes_no_alarm_and_counts_nothing_twice(path):
    x = steps(2)
    save_after(path, x[:290])
    stream_worker, alarms = start(path)
    push(stream_worker, x[290:])
    assert same_alarms(alarms, Monitor(**QUICK).push(x))
    assert stream_worker.report().counts["records"] == len(x) - 290


@pytest.mark.parametrize("damage", ["truncate", "flip", "empty"])
def test_a_damaged_snapshot_gives_an_empty_window(path, damage):
    save_after(path, steps(0))
    data = path.read_bytes()
    middle = len(data) // 2
    flipped = data[:middle] + bytes(b ^ 0xFF for b in data[middle:][:400]) + data[middle + 400 :]
    path.write_bytes({"truncate": data[:middle], "flip": flipped, "empty": b""}[damage])
    stream_worker, alarms = start(path)
    report = stream_worker.report()
    assert "damaged" in report.notices[0].message
    assert report.status.window_records == 0
    push(stream_worker, steps(1))
    assert len(alarms) == 1


@pytest.mark.parametrize(
    ("settings", "named"),
    [({"metric": "cosine"}, "metric"), ({"features": Features(bin=2)}, "bin")],
)
def test_changed_settings_are_named_and_positions_go_on(path, settings, named):
    save_after(path, steps(0))
    report = start(path, **settings)[0].report()
    assert named in report.notices[0].message
    assert (report.status.window_records, report.position) == (0, 300)


def test_a_snapshot_from_before_the_last_alarm_cannot_repeat_it(path):
    x = steps(1)
    save_after(path, x[:290])
    stream_worker, alarms = start(path, last_alarm_at=320)
    push(stream_worker, x[320:])
    report = stream_worker.report()
    assert "resumed at the last alarm" in report.notices[0].message
    assert (alarms, report.position) == ([], len(x))


def test_a_kill_between_an_alarm_and_its_snapshot_costs_no_warm_up(path):
    settings = {"window": 1000, "dependence": "auto"}
    x = steps(1, every=900)
    x[1100:] += 4  # too soon after the first change for a monitor that has to warm up
    killed, alarms = start(path, **settings)
    push(killed, x[:850])
    killed.save()
    push(killed, x[850:940])
    (first,) = alarms
    resumed, alarms = start(path, last_alarm_at=first["detected_at"], **settings)
    resumed.save()  # an empty window must survive a further restart
    resumed, alarms = start(path, last_alarm_at=first["detected_at"], **settings)
    push(resumed, x[first["detected_at"] : 1200])
    assert [alarm["index"] for alarm in alarms] == [1100]


def test_alarms_speak_the_rigs_language(path):
    features = Features(bin=10, exclude=("sync",))
    stream_worker, alarms = start(path, features=features)
    x = np.random.default_rng(0).normal(size=(5000, 3))
    x[3000:, 2] += 5
    names = ["sync", "Fz", "Cz"]
    push(stream_worker, x, first_sample=600_000, time=50.0, rate_hz=1000.0, channel_names=names)
    (alarm,) = alarms
    assert (alarm["index"], alarm["sample"], alarm["sample_time"]) == (300, 603_000, 53.0)
    assert (alarm["channels"][0], alarm["channel_numbers"][0]) == (1, 2)
    assert alarm["channel_names"][0] == "Cz"


def test_features_that_lack_a_rate_are_a_fault_until_one_comes(path):
    stream_worker, _ = start(path, features=Features(bin_seconds=0.1))
    push(stream_worker, steps(0))
    report = stream_worker.report()
    assert "features.bin_seconds needs the sample rate" in report.failure
    assert report.counts["samples_unusable"] == 300
    push(stream_worker, steps(0), rate_hz=100.0)
    report = stream_worker.report()
    assert (report.failure, report.counts["records"]) == (None, 30)


def test_the_thinned_scan_keeps_its_peak(path):
    stream_worker, _ = start(path, window=1000, hop=1000)
    push(stream_worker, steps(0, every=1000))
    report = stream_worker.report()
    assert len(report.scan["record"]) <= 200
    assert max(report.scan["statistic"]) == pytest.approx(report.status.statistic)


def test_the_log_line_names_the_senders_channel_and_not_the_column(path):
    stream_worker, alarms = start(path, features=Features(exclude=[0, 1, 2]))
    x = steps(0, every=600)
    x[300:, 6] += 9
    push(stream_worker, x)
    (alarm,) = alarms
    assert alarm["channels"][0] == 3
    assert ", channels 6" in event_from(alarm | {"id": 1, "stream": "s"}).line()


def test_a_late_rate_is_reported_as_such(path):
    stream_worker, _ = start(path)
    push(stream_worker, steps(0))
    push(stream_worker, steps(0), rate_hz=5.0)
    (notice,) = (each for each in stream_worker.report().notices if each.event == "layout_changed")
    assert notice.message.startswith("the sender gave a rate for the first time, 5.0 Hz")


@pytest.mark.parametrize("features", [Features(), Features(bin=4, scale="robust", baseline=20)])
def test_a_channel_that_stops_coming_is_told_of_but_is_no_change(path, features):
    stream_worker, alarms = start(path, features=features)
    samples = np.random.default_rng(0).normal(50, size=(600 * features.bin, 4))
    samples[300 * features.bin :, 2] = np.nan
    for block in np.split(samples, 3):
        push(stream_worker, block, channel_names=list("abcd"))
    report = stream_worker.report()
    assert not alarms and report.counts["fillers"] == 1
    assert "channel c stop" in report.notices[0].message


@pytest.mark.parametrize(
    ("preset", "told", "records"), [(None, 'preset = "eeg"', 500), ("eeg", "bin = 50 (0.2 s)", 10)]
)
def test_a_stream_is_told_of_the_preset_that_it_has_or_needs(path, preset, told, records):
    stream_worker, _ = start(path, features=Features(preset=preset))
    push(stream_worker, np.random.default_rng(0).normal(size=(500, 4)), rate_hz=250)
    report = stream_worker.report()
    assert told in report.notices[0].message and report.counts["records"] == records


@pytest.mark.parametrize("first", [0, 90_000])
@pytest.mark.parametrize("fresh", [False, True])
def test_a_second_run_is_told_apart_across_a_restart(path, first, fresh):
    x = steps(2)
    stream_worker, _ = start(path, fresh_runs=fresh)
    push(stream_worker, x[:300], first_sample=5000, rate_hz=10, run=RunStart(1, 5000))
    stream_worker.save()
    stream_worker, alarms = start(path, fresh_runs=fresh)
    push(stream_worker, x[300:], first_sample=first, run=RunStart(2, first))
    found = [(a["index"], a["run"], a["at_seam"], a["seconds"]) for a in alarms]
    assert found == [(300, 2, True, 0), (600, 2, False, 30)][fresh:]


def test_a_kept_window_is_plotted_with_its_own_alarm(path, capsys):
    raised = []
    request = Start(StreamConfig(**QUICK, keep_windows=True), path, False, 7000, 0)
    push(StreamWorker(request, raised.append), steps(1))
    np.savez(path, **next(each for each in raised if each.window).window)
    picture = path.with_suffix(".svg")
    assert "alarm, at record 7300" in run_command(capsys, "detect", path, "--plot", picture).err
    ticks = re.findall(r">(7\d{3})</text>", picture.read_text())
    assert ticks and all(7100 <= int(tick) <= 7400 for tick in ticks)
