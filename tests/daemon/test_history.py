"""A rig's history through a real daemon: the list, its marks, a kill, the metrics and a chat."""

import csv
import json

import pytest

from streamcpd.client import Producer
from tests.support.in_process import run_command
from tests.support.lab import NAMES, RATE_HZ, eeg
from tests.support.receivers import table

CONFIG = '[defaults]\nwindow = 200\nengine = "exact"\nfeatures = { preset = "eeg" }\n'
SENDER = {"rate_hz": RATE_HZ, "channel_names": NAMES, "serial_number": "18005"}
STREAM = "../rig <1>&"
ASKED = "stream=..%2Frig+%3C1%3E%26"


@pytest.mark.long
def test_a_rig_is_held_to_its_earlier_runs(daemon, server, capsys):
    def run(*arguments):
        return run_command(capsys, "runs", STREAM, *arguments, "--http", daemon.http)

    def listed():
        return daemon.json(f"/runs?{ASKED}")["runs"]

    def play(x, label, *, ends=True):
        before = daemon.metric("records_total", stream=STREAM) or 0
        with Producer(daemon.input, STREAM, **SENDER) as rig:
            rig.start_run(label)
            rig.send(x)
            if ends:
                rig.end_run()
        daemon.wait_for_records(before + 5 * len(x) // RATE_HZ, STREAM)

    def chat():
        return " ".join(body["text"] for body in server.of("chat"))

    config = CONFIG + table(server, "chat", service="slack", events=["fault"])
    daemon.start(f"snapshot_seconds = 0.2\n{config}")
    assert "there is no stream" in run().err
    for number in range(1, 12):
        play(eeg(number) * (2 if number > 8 else 1), f"=sub-{number}")
    daemon.wait_for(lambda: "times higher since run 9" in chat(), "the message on the noise")
    daemon.wait_for_metric("level_worse", 1, stream=STREAM, measure="noise")
    noise = daemon.metric("run_noise_rms", stream=STREAM, unit="units")
    assert noise == pytest.approx(listed()[-1]["noise"])

    play(30 * eeg(12), "too loud", ends=False)
    daemon.wait_for(lambda: "than in the earlier recordings" in chat(), "the fault")
    daemon.wait_for(lambda: listed()[-1]["noise"], "a snapshot")
    assert "marked as bad" in run("2", "--bad").out
    daemon.kill()
    daemon.start()
    assert "1 fault." in daemon.get(f"/report?{ASKED}")[1]
    play(eeg(13), "sound again")
    daemon.wait_for(lambda: listed()[-1]["is_baseline"], "the last run's end")
    runs = json.loads(run("--format", "json").out)["runs"]
    assert [each["number"] for each in runs if not each["is_baseline"]] == [2, 12]
    assert (runs[11]["label"], runs[11]["grade"], runs[12]["n_compared"]) == ("too loud", "bad", 10)
    assert runs[11]["ended"] and "sub-1”" in daemon.get(f"/{runs[0]['report']}")[1]
    assert chat().count("The noise of the probe 18005") == 1

    rows = list(csv.DictReader(run("--format", "csv").out.splitlines()))
    assert (len(rows), rows[0]["label"], rows[1]["is_marked_bad"]) == (13, "'=sub-1", "True")
    assert "run 12 (too loud)" in run().out and "since run 9" in run().out
    assert "the new normal" in run("9", "--new-normal").out
    assert daemon.metric("level_worse", stream=STREAM, measure="noise") == 0
    assert (run("99", "--bad").status, run("2").status, run("--good").status) == (2, 2, 2)
