"""The SpikeGLX input, against a stand-in for its command server."""

from pathlib import Path

import numpy as np
import pytest

from streamcpd.daemon.local import free_ports
from tests.support.spikeglx_server import READING, stand_in

EXAMPLE = (Path(__file__).parents[3] / "config" / "spikeglx.toml").read_text()
RATE, STREAM = 6000, "imec0.ap"


@pytest.fixture
def port():
    return free_ports(1)[0]


def config(port):
    return EXAMPLE.replace("4142", str(port))


def probe(path, seconds, n_ap=8, n_lf=0, seed=0, spoil=lambda counts: None):
    counts = np.random.default_rng(seed).normal(0, 30, (seconds * RATE, n_ap + n_lf + 1))
    counts += counts[:, -1:] / 2  # what the sites share; noise alone would be no signal
    counts[:, -1] = 64 * (np.arange(len(counts)) // (RATE // 2) % 2)
    spoil(counts)
    np.save(path, counts.astype(np.int16))
    return path


def samples(daemon, stream=STREAM):
    return daemon.metric("samples_total", stream=stream) or 0


def play(daemon, rig, start, stop, step=1.0, streams=(STREAM,)):
    """Lets the count rise in steps, each of which the daemon takes before the next."""
    before = {stream: samples(daemon, stream) for stream in streams}
    for seconds in np.arange(start + step, stop + step / 2, step):
        rig(count=round(seconds * RATE))
        for stream, n in before.items():
            wanted = n + round((seconds - start) * RATE)
            assert daemon.wait_for_metric("samples_total", wanted, stream=stream) == wanted


def run_of(daemon, stream=STREAM):
    run = daemon.stream(stream)["run"]
    return run["number"], run["label"], run["ended"] is not None


def test_each_probe_is_a_stream_in_the_rigs_own_terms(daemon, port, tmp_path):
    def spoil(counts):
        counts[12 * RATE :, 3] *= 4
        counts[19 * RATE : 19 * RATE + 600] = [0] * 16 + [1 << 11 | 1 << 4]

    files = [
        probe(tmp_path / "a.npy", 22, n_lf=8, seed=1),
        probe(tmp_path / "b.npy", 22, n_lf=8, spoil=spoil),
    ]
    daemon.start(config(port))
    daemon.wait_for(lambda: "Command Server" in str(daemon.json("/status")["problems"]), "advice")
    with stand_in(port) as rig:
        daemon.wait_for(lambda: daemon.json("/status")["inputs"][0]["state"], "it to connect")
        assert daemon.json("/status")["problems"] == daemon.json("/status")["streams"] == []
        rig(running=True, name="mouse <7>", files=files, n_lf=8, rate=RATE, kept=8)
        play(daemon, rig, 0, 0.5, 0.5, (STREAM, "imec1.ap"))
        play(daemon, rig, 0.5, 21.5, 3, (STREAM, "imec1.ap"))
        daemon.wait_for_records(214, "imec1.ap")  # but for the one that was missed
        log = rig(running=False)
        daemon.wait_for(lambda: run_of(daemon, "imec1.ap") == (1, "mouse <7>", True), "its end")
        assert log["errors"] == [] and set(log["commands"]) == READING - {"GETSTREAMFILESTART"}
        assert rig()["connections"] == 1
    (alarm,) = daemon.alarms()
    assert (alarm["stream"], alarm["sample"]) == ("imec1.ap", 12 * RATE)
    assert (alarm["channel_names"][0], alarm["run_label"]) == ("AP3", "mouse <7>")
    (fault,) = (f for f in daemon.json("/faults") if f["whole_rig"])
    assert (fault["stream"], fault["cause"], fault["start"]) == ("imec1.ap", "hardware", 19)
    assert "(LOCK, MISS) on 600 samples" in fault["summary"]
    assert daemon.stream("imec1.ap")["dropped"]["not_finite"] == 600
    assert daemon.stream(STREAM)["width"] == 8


@pytest.mark.long
def test_it_outlasts_restarts_and_falling_behind_with_few_errors(daemon, port, tmp_path):
    files, narrow = [probe(tmp_path / "a.npy", 60)], [probe(tmp_path / "b.npy", 9, n_ap=6)]
    with stand_in(port) as rig:
        rig(running=True, name="a", files=files, rate=RATE)
        daemon.start(config(port))
        play(daemon, rig, 0, 0.5, 0.5)
        play(daemon, rig, 0.5, 2.5)
        for seconds in 6, 10, 14, 40:  # each jump is more than the server keeps
            asked = rig(count=seconds * RATE)["commands"]["GETSTREAMSAMPLECOUNT"]
            daemon.wait_for(
                lambda n=asked: rig()["commands"]["GETSTREAMSAMPLECOUNT"] > n + 1, "a skip"
            )
        play(daemon, rig, 40, 42)
        assert rig()["errors"] == ["FETCH: Too late."]
        assert daemon.stream(STREAM)["dropped"]["gap"] == 37.5 * RATE

        daemon.stop()
        rig(count=43 * RATE)
        assert daemon.start().wait_for_metric("samples_total", RATE, stream=STREAM) == RATE
        assert run_of(daemon) == (1, "a", False) and daemon.json("/faults") == []

        rig(count=RATE // 2, files=narrow)  # stopped and started between two requests
        daemon.wait_for(lambda: daemon.stream(STREAM)["width"] == 6, "the new run")
        assert run_of(daemon) == (2, "a", False) and samples(daemon) == 1.5 * RATE
        assert daemon.stream(STREAM)["rejected"] == {}
    daemon.wait_for_metric("input_disconnects_total", 1)
    with stand_in(port) as rig:
        daemon.wait_for(lambda: run_of(daemon) == (2, "a", True), "its end")
        rig(running=True, name="b", files=files, rate=RATE)
        play(daemon, rig, 0, 0.5, 0.5)
        assert run_of(daemon) == (3, "b", False) and rig()["errors"] == []


@pytest.mark.long
def test_bad_answers_are_named_and_counted_and_a_wrong_rate_is_a_fault(daemon, port, tmp_path):
    def problems():
        return str(daemon.json("/status")["problems"])

    with stand_in(port) as rig:
        rig(running=True, name="a", files=[probe(tmp_path / "a.npy", 60)], rate=RATE, kept=8)
        rig(unknown=["GETSTREAMNP"], count=100)
        daemon.start(config(port)).wait_for(lambda: "May 2022" in problems(), "the advice")
        asked = rig()["commands"]["ISRUNNING"]
        daemon.wait_for(lambda: rig()["commands"]["ISRUNNING"] > asked + 4, "more turns")
        log = rig(
            unknown=["GETGEOMMAP", "GETSTREAMSN"],
            garbled={"FETCH": "BINARY_DATA 9 999999999 uint64(0)\n"},
        )
        assert len(log["errors"]) <= log["commands"]["ISRUNNING"] / 2
        daemon.wait_for(lambda: "which were not asked" in str(daemon.json("/status")), "a refusal")
        assert {"answer", "server_error"} == set(daemon.json("/status")["rejected"])
        rig(garbled={}, speed=12)
        (fault,) = daemon.wait_for(lambda: daemon.json("/faults"), "the fault")
        assert fault["cause"] == "clock" and "above the stated 6,000 Hz" in fault["summary"]
        assert problems() == "[]"


def test_a_new_table_and_each_file_begin_a_run_with_the_rigs_own_first_sample(
    daemon, port, tmp_path
):
    def spoil(counts):
        counts[4 * RATE :, :-1] //= 2  # as the gain is halved
        counts[18 * RATE :, 3] = 0

    def is_in_run(number):
        daemon.wait_for(lambda: run_of(daemon)[0] >= number, f"run {number}")
        return run_of(daemon) == (number, "a", False)

    with stand_in(port) as rig:
        rig(running=True, name="a", files=[probe(tmp_path / "a.npy", 30, spoil=spoil)], rate=RATE)
        rig(count=2 * RATE, kept=8)
        daemon.start(config(port)).wait_for_metric("samples_total", 0.75 * RATE, stream=STREAM)
        play(daemon, rig, 2, 4, 2)
        rig(volts=2e-6)
        assert is_in_run(2)
        play(daemon, rig, 4, 8, 4)
        rig(first_row=192)
        assert is_in_run(3)
        rig(file_start=9 * RATE)
        play(daemon, rig, 8, 28, 4)
        assert is_in_run(4) and rig()["errors"] == []
    (fault,) = daemon.wait_for(
        lambda: [f for f in daemon.json("/faults") if f["cause"] == "flat"], "it"
    )
    assert (fault["run"], fault["start"], fault["start_sample"]) == (4, 9, 18 * RATE)
    (alarm,) = daemon.wait_for(daemon.alarms, "the alarm")
    assert alarm["sample"] == pytest.approx(18 * RATE, abs=600)
    first_run = daemon.get(f"/faults?stream={STREAM}&run=1&format=bids")[1]
    assert "\n0\t1.25\tunchecked\t" in first_run
