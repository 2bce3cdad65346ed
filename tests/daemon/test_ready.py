"""Set-up and readiness through a real daemon: the commands, the routes, the metrics and a chat."""

import json

import pytest

from streamcpd.client import Producer
from tests.support.in_process import run_command
from tests.support.receivers import table
from tests.support.setting_up import NAMES, RATE_HZ, being_set_up

CONFIG = '[defaults]\nwindow = 200\nengine = "exact"\nfeatures = { preset = "eeg" }\n'


@pytest.mark.long
def test_a_day_goes_through_set_up_ready_a_fault_and_the_report(daemon, server, capsys):
    def run(*arguments):
        return run_command(capsys, *arguments, "--http", daemon.http)

    def play(start, stop):
        before = daemon.metric("records_total", stream="eeg") or 0
        rig.send(x[start * RATE_HZ : stop * RATE_HZ])
        daemon.wait_for_records(before + 5 * (stop - start), "eeg")

    def states():
        return daemon.stream("eeg")["channel_counts"]

    def chat():
        return [body["text"] for body in server.of("chat")]

    x = being_set_up(seconds=150, on_at={"C3": 20, "O1": 30}, noisy="Fp1")
    x[110 * RATE_HZ :, NAMES.index("C4")] = 0
    daemon.start(CONFIG + table(server, "chat", service="slack", all_clear_seconds=0))
    assert run("ready", "eeg").status == 2
    with Producer(daemon.input, "eeg", rate_hz=RATE_HZ, channel_names=NAMES) as rig:
        play(0, 15)
        waited = run("ready", "eeg", "--wait", "0.3s")
        assert waited.status == 3 and "3 of 8 channels are faulty" in waited.out
        assert daemon.get("/ready?stream=eeg")[0] == 503 and daemon.metric("ready") == 0
        assert {each["phase"] for each in daemon.json("/faults?status=setup")} == {"setup"}
        assert daemon.metric("faults_unacknowledged") == daemon.metric("faults_unmuted_total") == 0

        play(15, 40)
        assert (states()["sound"], states()["faulty"], daemon.metric("run_in_setup")) == (7, 1, 1)
        assert "no channel 'Fp9'" in run("mark", "eeg", "Fp9", "--bad").err
        assert run("mark", "eeg", "Fp1", "--bad").out == "Fp1: bad\n"
        play(40, 50)
        ready = run("ready", "eeg", "--json", "--wait", "1min")
        assert ready.status == 0 and "7 of 8 channels are sound" in json.loads(ready.out)["reason"]
        assert daemon.get("/ready?stream=eeg")[0] == 200 and daemon.metric("ready") == 1
        assert (chat(), states()["bad"], daemon.stream("eeg")["unacknowledged_faults"]) == (
            [],
            1,
            0,
        )

        play(50, 114)
        assert daemon.stream("eeg")["readiness"]["verdict"] == "faulty"
        (told,) = daemon.wait_for(chat, "the fault")
        assert "Flat signal on C4" in told
        run("mark", "eeg", "Fp1", "--clear")
        daemon.wait_for(lambda: "Fp1" in chat()[-1], "the fault whose mark is gone")
        daemon.wait_for(lambda: daemon.stream("eeg")["readiness"]["verdict"] == "silent", "silence")
        assert states()["unknown"] == 8

        seconds = daemon.stream("eeg")["run"]
        assert 76 <= seconds["usable_seconds"] <= seconds["recorded_seconds"] <= 84
        report = daemon.get("/report?stream=eeg")[1]
        assert "2 faults." in report and "was being set up from 0 to 3" in report

        run("end-run", "eeg")
        play(114, 120)
        after = daemon.stream("eeg")["run"]
        assert (after["number"], after["phase"], after["is_after_end"]) == (2, "setup", True)
        run("end-setup", "eeg")
        play(120, 121)
    daemon.wait_for(lambda: any("Set-up is over" in text for text in chat()), "the summary")
    assert daemon.stream("eeg")["run"]["phase"] == "recording"
