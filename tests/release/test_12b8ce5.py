"""Programs written against the release keep working, and what it stored opens whole."""

import json
import re
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest

import streamcpd
from tests.release import lab, manual, rig, surface

pytestmark = pytest.mark.slow

STORED = Path(__file__).with_name("stored-12b8ce5")
INTERFACE = json.loads((STORED / "interface.json").read_text("utf-8"))
SERVED = json.loads((STORED / "served.json").read_text("utf-8"))
OPEN_FAULTS = {3: ("flat", ["Fp1"], 60), 4: ("inverted", ["O1"], 70), 5: ("hum", ["C3"], 80)}


def lost(part, facts):
    assert INTERFACE[part]
    return sorted(set(INTERFACE[part]) - set(facts))


def place_of(message):
    return message["journal"], message.get("serial", message["id"])


def as_opened(daemon):
    faults = [lab.fetch(daemon, f"/faults/{old['id']}.json") for old in SERVED["faults"]]
    traces = [f"/faults/{each['id']}/{edge}.svg" for each in faults for edge in each["traces"]]
    return SimpleNamespace(
        faults=faults,
        traces=[daemon.get(path) for path in traces],
        alarms=lab.fetch(daemon, "/alarms"),
        messages=manual.journalled(daemon),
        report=daemon.get("/report?stream=eeg&run=1"),
    )


def play_the_rest(daemon, home):
    def eeg_faults():
        return {fault["id"]: fault for fault in lab.fetch(daemon, "/faults?stream=eeg&run=2")}

    lab.play(daemon, "eeg", lab.second_eeg_run(), lab.EEG_STORED, lab.EEG_MENDED)
    while_faulty = eeg_faults()
    lab.play(daemon, "eeg", lab.second_eeg_run(), lab.EEG_MENDED, lab.EEG_END)
    lab.play(daemon, "scanner", lab.volumes(), lab.VOLUMES_STORED, lab.VOLUMES_END)
    lab.play(daemon, "cage", lab.cage(), lab.CAGE_STORED, lab.CAGE_END)
    lab.record_probe(home, lab.PROBE_AT_START, lab.PROBE_END)
    daemon.wait_for(lambda: daemon.probe("imec0.lf")["position"] >= lab.PROBE_END // 100)
    return SimpleNamespace(
        while_faulty=while_faulty,
        once_mended=eeg_faults(),
        eeg_report=daemon.get("/report?stream=eeg&run=2"),
        scanner_faults=lab.fetch(daemon, "/faults?stream=scanner"),
        probe=daemon.probe("imec0.lf"),
    )


@pytest.fixture(scope="module")
def seen(tmp_path_factory):
    """What one daemon served from a copy of the stored files, before and after more samples."""
    home = tmp_path_factory.mktemp("lab")
    shutil.copytree(STORED / "state", home / "state")
    shutil.copy(STORED / "baseline.npz", home)
    lab.record_probe(home, 0, lab.PROBE_AT_START)
    with rig.receiver() as hook, lab.daemon_in(home, lab.RECEIVER.format(url=hook.url)) as daemon:
        opened = as_opened(daemon)
        resumed = play_the_rest(daemon, home)
        known = set(map(place_of, opened.messages))
        news = [each for each in manual.journalled(daemon) if place_of(each) not in known]
        names = {
            "messages": list(manual.messages(daemon, news)),
            "metrics": list(manual.metrics(daemon)),
            "routes": list(manual.routes(daemon)),  # last, since it writes
        }
    log = (home / "daemon.log").read_text("utf-8")
    return SimpleNamespace(opened=opened, resumed=resumed, news=news, names=names, log=log)


def test_python_names(tmp_path_factory):
    assert lost("python", manual.python_names(tmp_path_factory.mktemp("p"))) == []


def test_each_cause_can_be_turned_off():
    """The manual's samples were white noise, which has since become a cause of its own."""
    floors = {"off": [*INTERFACE["causes"], "no_signal"]}
    faults = streamcpd.check(manual.with_a_flat_channel(), rate_hz=250, preset="eeg", floors=floors)
    assert faults == []
    assert lost("causes", faults.skipped) == []


def test_commands_and_flags():
    assert lost("flags", surface.flags()) == []


def test_config_keys_and_their_defaults(tmp_path):
    assert lost("config", manual.config_keys(tmp_path)) == []


@pytest.mark.long
def test_the_file_commands_print_the_same_formats_and_fields(tmp_path):
    assert lost("file_output", manual.file_output(tmp_path)) == []


@pytest.mark.parametrize("part", ["messages", "metrics", "routes"])
def test_the_daemon_has_the_same_names(seen, part):
    assert lost(part, seen.names[part]) == []


def test_the_journals_open_whole(seen):
    surface.assert_kept(SERVED["faults"], seen.opened.faults)
    surface.assert_kept(SERVED["alarms"], seen.opened.alarms)
    states = [each for each in seen.opened.messages if each.get("event") == "state"]
    # The followed folder may have given a new one already.
    surface.assert_kept(SERVED["states"], states[: len(SERVED["states"])])


def test_an_ended_fault_keeps_its_verdict_and_every_fault_its_traces(seen):
    ended = seen.opened.faults[0]
    assert (ended["ended"], ended["traces"]) == ("recovered", ["start", "end"])
    assert (ended["review"]["verdict"], ended["review"]["note"]) == ("real", "C3 came off")
    assert len(seen.opened.traces) == 7
    assert all(">faulty</text>" in picture for picture in seen.opened.traces)


def test_a_finished_run_keeps_its_label_and_its_report(seen):
    assert seen.opened.faults[0]["run_label"] == "sub-01 rest"
    assert seen.opened.faults[0]["summary"] in seen.opened.report


def test_the_reports_keep_their_bursts(seen):
    for report in seen.opened.report, seen.resumed.eeg_report:
        assert re.search(r"Marks of bursts[^;]*>30 to [\d.]+ s; 45 to", report)


def test_open_faults_stay_open_under_their_ids(seen):
    for number, expected in OPEN_FAULTS.items():
        fault = seen.resumed.while_faulty[number]
        assert (fault["cause"], fault["channel_names"], fault["start"]) == expected
        assert (fault["ended"], fault["run_label"]) == (None, "sub-02 rest")


def test_open_faults_end_when_the_rig_is_mended(seen):
    for number in OPEN_FAULTS:
        fault = seen.resumed.once_mended[number]
        assert fault["ended"] == "recovered"
        assert fault["stop"] == pytest.approx(lab.EEG_MENDED / lab.EEG_HZ, abs=5)


def test_open_faults_are_not_told_a_second_time(seen):
    of_the_eeg = [each for each in seen.news if each.stream == "eeg" and "serial" in each]
    for number, (cause, _, _) in OPEN_FAULTS.items():
        told = [(each.id, each.event) for each in of_the_eeg if each.cause == cause]
        assert told == [(number, "fault_ended")]


def test_a_run_of_images_goes_on(seen):
    old, new = (each for each in seen.resumed.scanner_faults if each["cause"] == "motion")
    assert (old["id"], old["start_sample"], new["start_sample"]) == (6, 30, 60)
    assert (new["run"], new["run_label"]) == (1, "sub-03 task")


def test_no_stream_begins_anew(seen):
    assert "[eeg]" in seen.log and "[scanner]" in seen.log
    assert "anew" not in seen.log and "saved state" not in seen.log


def test_a_named_state_and_that_of_the_baseline_are_recognised(seen):
    states = [each for each in seen.news if each.stream == "cage" and each.get("event") == "state"]
    assert [(each.index, each.state, each.state_name) for each in states] == [
        (1200, 1, "running"),
        (1600, 0, None),
    ]
    assert all(each.state_is_expected and not each.state_is_new for each in states)


def test_saved_states_open():
    monitor = streamcpd.Monitor(window=200)
    monitor.states = streamcpd.StateMemory.from_bytes((STORED / "baseline.npz").read_bytes())
    monitor.push(lab.cage()[400:1200])
    found = [(each.state, each.is_new) for each in monitor.take_recognitions()]
    assert found == [(1, True), (0, False)]


def test_a_followed_folder_is_read_on_from_where_it_was(seen):
    probe = seen.resumed.probe
    assert probe["counts"]["samples"] == lab.PROBE_END - lab.PROBE_STORED
    assert (probe["run"]["number"], probe["run"]["label"]) == (1, "mouse_g0_t0")
