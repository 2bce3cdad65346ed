"""The causes that rest on what comes with the samples: error bits, and a clock's readings."""

import json

import numpy as np
import pytest

from benchmarks.rig_faults import simulated
from streamcpd.faults.causes import Floors
from streamcpd.faults.monitor import FaultMonitor
from streamcpd.faults.offline import latest_of
from streamcpd.faults.rig import Rig
from streamcpd.faults.testimony import Pace
from streamcpd.samples.timeline import SteadyTimeline
from tests.support.in_process import run_command

RATE, CHUNK = 250, 10


def stamps(kind, seconds, real_rate=RATE, seed=0):
    """Each chunk's first sample, and the time that a sender of this kind gives it."""
    random, first = np.random.default_rng(seed), np.arange(0, seconds * RATE, CHUNK)
    true = first / real_rate
    late = {
        "exact": 0,
        "jittered": random.exponential(0.01, len(true)),
        "bursts": -true % 0.3,
        "coarse timer": -true * 1.0004 % 0.0156,
        "beating": -true * 0.03 % 0.1 + random.random(len(true)) * 0.1,
        "stalling": np.maximum(2 - (true + 20) % 37, 0),
        "wild": random.random(len(true)),
    }[kind]
    return first, 1.7e9 + true + late


def followed(first, times):
    pace, lost, largest = Pace(RATE, RATE // 2), 0, 0.0
    for at, seconds in zip(first.tolist(), times.tolist(), strict=True):
        pace.stamp(at, seconds, shows_losses=True)
        lost += pace.take_lost()
        largest = max(largest, pace.excess, key=abs)
    return lost, largest


SENDERS = ["exact", "jittered", "bursts", "coarse timer", "beating", "stalling", "wild"]


@pytest.mark.parametrize("kind", SENDERS)
def test_a_sound_sender_loses_nothing_and_keeps_its_rate(kind):
    lost, excess = followed(*stamps(kind, 1800, RATE * 1.0002))
    assert lost == 0 and abs(excess) < Floors().clock


@pytest.mark.parametrize("kind", SENDERS[:-1])
@pytest.mark.parametrize("excess", [-0.5, -0.03, 0.03, 1])
def test_a_wrong_rate_is_measured_and_is_no_loss(kind, excess):
    lost, found = followed(*stamps(kind, 120, RATE * (1 + excess)))
    assert found == pytest.approx(excess, rel=0.2) and lost == 0


@pytest.mark.parametrize(
    ("kind", "n_lost", "error"), [("exact", 1, 0), ("jittered", 10, 2), ("bursts", 250, 15)]
)
def test_losses_are_counted_and_are_no_wrong_rate(kind, n_lost, error):
    first, times = stamps(kind, 120)
    times += n_lost / RATE * (first // (7 * RATE))
    lost, excess = followed(first, times)
    assert lost / 17 == pytest.approx(n_lost, abs=error + n_lost / 16)
    assert abs(excess) < Floors().clock


def faults_of(times):
    x = simulated.scalp(seconds=len(times) * CHUNK // RATE, width=4, rate_hz=RATE).x
    monitor, events = FaultMonitor(Rig(n_channels=4, rate_hz=RATE, preset="eeg"), Floors()), []
    for chunk, seconds in zip(np.split(x, len(times)), times, strict=True):
        monitor.stamp(seconds, shows_losses=True)
        events += monitor.push(chunk)
    return [e.fault.placed(SteadyTimeline(RATE)) for e in latest_of(events + monitor.finish())]


def test_both_become_faults_where_they_lie():
    _, times = stamps("jittered", 220)
    seconds = np.arange(len(times)) * CHUNK / RATE
    times += 0.2 * (seconds >= 20.2) + 0.05 * (seconds.clip(60, 150) - 60)
    loss, clock = faults_of(times)
    assert (loss.cause, loss.whole_rig, clock.cause) == ("dropouts", True, "clock")
    assert loss.start == pytest.approx(20.2, abs=0.5) and loss.size == pytest.approx(0.2, abs=0.01)
    assert (clock.start, clock.stop) == pytest.approx((60, 150), abs=15.5)
    assert "238" in clock.summary and "below the stated 250 Hz" in clock.summary


def spikeglx_file(path, counts, first=0, more=""):
    counts.astype("<i2").tofile(path)
    path.with_suffix(".meta").write_text(
        "typeThis=imec\nimSampRate=6000\nnSavedChans=9\nsnsApLfSy=8,0,1\nimAiRangeMax=0.5\n"
        f"imMaxInt=8192\nimDatPrb_type=24\nfirstSample={first}\n{more}"
    )


@pytest.mark.parametrize(
    ("rows", "word", "names"),
    [
        (slice(31_000, 31_001), 1 << 3, "SERDES"),
        (slice(31_000, 31_600), 1 << 11 | 1 << 2, "COUNT, MISS"),
        (slice(60_500, None), 1 << 4, "LOCK"),
    ],
)
def test_error_bits_in_a_file_are_one_fault(tmp_path, capsys, rows, word, names):
    counts = np.random.default_rng(0).normal(0, 30, (61_000, 9)).astype(int)
    counts += counts[::-1, :1]  # a signal that the channels share
    counts[:, -1] = 1 | 64 * (np.arange(len(counts)) // 3000 % 2)

    def found(*flags, more=""):
        spikeglx_file(tmp_path / "a_g0_t0.imec0.ap.bin", counts[:24_000], more=more)
        spikeglx_file(tmp_path / "a_g0_t1.imec0.ap.bin", counts[24_000:], 24_000, more)
        out = run_command(capsys, "check", tmp_path, "--format", "json", *flags).out
        return [json.loads(line) for line in out.splitlines()]

    assert found() == []
    counts[rows, -1] |= word
    counts[rows, :-1] *= "MISS" not in names
    for flags in (), ("--start", "1s"):
        (fault,) = found(*flags)
        assert (fault["cause"], fault["size"]) == ("hardware", len(counts[rows]))
        assert abs(fault["start_sample"] - rows.start) <= 3000
        assert f"({names})" in fault["summary"] and fault["whole_rig"]
    assert "hardware" not in [fault["cause"] for fault in found(more="typeEnabled=imec")]
