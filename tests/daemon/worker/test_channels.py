"""What the checks of a live stream are told of its channels."""

import numpy as np
import pytest

from benchmarks.rig_faults import simulated
from benchmarks.rig_faults.planted import planted
from streamcpd.daemon.settings.schema import StreamConfig
from streamcpd.daemon.worker.messages import Start
from streamcpd.daemon.worker.worker import StreamWorker
from streamcpd.features import Features
from streamcpd.samples.montage import Montage
from streamcpd.wire.protocol import Block


def report_on(tmp_path, block, **settings):
    worker = StreamWorker(Start(StreamConfig(**settings), tmp_path / "s.npz", True, 0, 0), id)
    worker.push([block], skip_tests=True)
    return worker.report()


@pytest.mark.parametrize(("name", "kind"), [("E1", "unused"), ("VREF", "eeg")])
def test_an_idle_channel_is_left_out_and_a_dead_one_is_not(tmp_path, name, kind):
    x = np.random.default_rng(0).normal(0, 10, (5000, 6))
    x += 2 * x.mean(axis=1, keepdims=True)  # noise alone would be no signal
    x[:, [1, 4]] = 0
    names, types = ["E0", name, "E2", "E3", "E4", "E5"], ("eeg", kind, *["eeg"] * 4)
    block = Block("s", x, rate_hz=250, channel_names=names, montage=Montage(types))
    report = report_on(tmp_path, block, features=Features(preset="eeg"))
    assert [(f.channels, f.labels, f.cause) for f in report.open_faults] == [([4], ["E4"], "flat")]
    assert any(f"left out {name} " in notice.message for notice in report.notices)


def test_the_configs_positions_win_over_the_senders(tmp_path):
    probe = simulated.probe()
    x, _ = planted(probe, "moved", 2, (20, 99))
    sent, own = (tuple((0, pitch * row) for row in range(16)) for pitch in (5, 20))
    block = Block("s", x, rate_hz=probe.rate_hz, montage=Montage(positions=sent))
    report = report_on(tmp_path, block, features=Features(preset="wideband"), positions=own)
    (fault,) = report.open_faults
    assert (fault.cause, fault.size) == ("moved", pytest.approx(40, abs=8))
