"""The front page and a rig's own, of a real daemon with live rigs, in a real browser."""

import signal

import pytest
from selenium.webdriver.common.keys import Keys

from benchmarks.rig_faults import simulated
from streamcpd.client import Producer
from tests.support.browser import LAPTOP, PHONE
from tests.support.daemons import DaemonUnderTest, steps, visits, wait_until
from tests.support.live_rig import sending
from tests.support.plots import labels_of
from tests.support.setting_up import NAMES, RATE_HZ

pytestmark = pytest.mark.long

HOSTILE = "<img src=x onerror=\"document.title='run'\">&amp; #?"
EEG_TOML = '[defaults]\nwindow = 200\nengine = "exact"\nfeatures = { preset = "eeg" }\n'
SOURCES = simulated.scalp(seconds=120, width=45).x[:, ::5]
SOUND = SOURCES[:, 1:] + 1.3 * SOURCES[:, :1]  # all electrodes share the first
C3 = NAMES.index("C3")


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with DaemonUnderTest(tmp_path_factory.mktemp("lab")) as daemon:
        yield daemon.start(EEG_TOML)


def eeg(daemon, stream, **options):
    return sending(daemon, stream, SOUND, RATE_HZ, channel_names=NAMES, units=["uV"] * 8, **options)


def states(page):
    return page.read("#map button", "node.dataset.state")


@pytest.mark.parametrize("size", [LAPTOP, PHONE])
def test_a_rig_is_set_up_is_ready_and_then_loses_an_electrode(page, lab, stream, size):
    page.resize(*size)
    with eeg(lab, stream) as gains:
        gains[C3] = 0
        wait_until(lambda: lab.stream(stream), "the stream")
        page.open(lab, "rig", stream=stream)
        page.wait_for("#wrong", "C3 flat")
        assert "Setting up" in page.text("#verdict") and page.browser.title.startswith("Setting up")
        places = page.read("#map button", "[node.offsetLeft, node.offsetTop]")
        (left, front), (right, back) = places[NAMES.index("Fp1")], places[NAMES.index("O2")]
        assert left < right and front < back
        assert page.text("#map [data-state=faulty]") == "C3✕" and not page.is_too_wide

        page.click("#map [data-state=faulty]")
        page.wait_for("#detail", "Check that it is plugged in")
        assert "C3: voltage (µV)" in labels_of(lab.get(page.plot("#trace"))[1].encode())
        assert not page.is_too_wide

        gains[C3] = 1
        page.wait_for("#verdict", "Ready")
        wait_until(lambda: states(page) == ["sound"] * 8, "every channel to be sound")
        page.wait_for("#usable", "usable of")
        assert page.read("#events .kind", "node.textContent").count("Ended fault") == 0

        gains[0] = 0
        page.wait_for("#verdict", "Faulty")
        page.wait_for("#events .new", "Flat signal on Fp1")
    page.wait_for("#verdict", "No data")
    wait_until(lambda: not page.greens, "nothing to be green")


def test_set_up_is_ended_and_channels_are_marked_and_both_are_undone(page, lab, stream):
    def run():
        return lab.stream(stream)["run"]

    with eeg(lab, stream, speed=2) as gains:
        gains[[C3, 7]] = 0
        wait_until(lambda: lab.stream(stream), "the stream")
        page.open(lab, "rig", stream=stream)
        page.wait_for("#mark-all", "Mark all 2")
        page.click("#begin")
        wait_until(lambda: run()["phase"] == "recording", "the recording")
        page.click("#notice .undo")
        wait_until(lambda: run()["phase"] == "setup", "set-up again")

        page.click("#mark-all")
        page.wait_for("dialog", "Mark 2 channels as known to be bad?")
        page.click("dialog .main")
        page.wait_for("#legend", "2 known to be bad")
        page.click("#notice .undo")
        page.wait_for("#legend", "2 faulty")

        page.click(f'#map [value="{C3}"]')
        page.click("#marks [value=unused]")
        page.wait_for("#channel-name", "C3: not in use")
        assert lab.stream(stream)["channel_counts"]["unused"] == 1
        page.click('#marks [value=""]')
        page.wait_for("#channel-name", "C3: flat")


def test_no_double_click_or_leaving_loses_a_label_or_a_mute(page, lab, stream):
    with eeg(lab, stream, speed=1):
        wait_until(lambda: lab.stream(stream), "the stream")
        page.open(lab, "rig", stream=stream)
        page.find("#label").send_keys("<b>mouse 7")
        page.browser.refresh()
        page.wait_for("#run", "Run 1")
        page.double_click("#start [value=recording]", lambda: page.wait_for("#run", "Run 2"))
        page.double_click("#mute", lambda: page.wait_for("#unmute"))
        status = lab.stream(stream)
        assert (status["run"]["number"], status["run"]["label"]) == (2, "<b>mouse 7")
        assert status["muted_until"] and page.read("#label", "node.value") == [""]

        page.find("#label").send_keys("mouse 8", Keys.ENTER, Keys.ENTER)
        page.wait_for("#run", "Run 3 (mouse 8)")
        page.click("#end")
        page.wait_for("dialog", "End run 3 (mouse 8)? The rig is still sending.")
        page.click("dialog .main")
        page.wait_for("#run", "After run 3")
    page.wait_for("#verdict", "Idle")


@pytest.mark.parametrize("size", [LAPTOP, PHONE])
def test_one_dead_site_of_a_probe_stands_out_on_one_screen(page, lab, stream, size):
    page.resize(*size)
    x = simulated.scalp(seconds=30, width=384).x
    positions = [(16 * (site % 4), 20 * (site // 2)) for site in range(384)]
    with sending(lab, stream, x, RATE_HZ, speed=2, positions=positions) as gains:
        gains[201] = 0
        wait_until(lambda: lab.stream(stream), "the stream")
        page.open(lab, "rig", stream=stream)
        page.wait_for("#wrong", "channel 201 flat")
        (box,) = page.read('.probe [value="201"]', "node.getBoundingClientRect().toJSON()")
        assert min(box["width"], box["height"]) >= 15 and len(states(page)) == 384
        assert page.read(".probe", "node.offsetHeight")[0] < size[1] and not page.is_too_wide


def test_the_front_page_has_the_worst_first_and_no_green_without_the_daemon(page, daemon):
    idle = "".join(f"[streams.spare-{number}]\n" for number in range(3))
    daemon.start(f"{EEG_TOML}{idle}[streams.no-rate]\n")
    with eeg(daemon, "a-sound"), eeg(daemon, "b-faulty") as gains:
        with eeg(daemon, "c-dead"):
            page.open(daemon)
            page.wait_for("#headline", "3 of 7 rigs ready")
            gains[C3] = 0
            daemon.post("/mute", {"stream": "b-faulty", "seconds": 600})
        with Producer(daemon.input, "no-rate") as producer:
            producer.send(steps(0))
        worst = ["✕Failing", "✕No data", "✕Faulty"]
        wait_until(lambda: page.read(".badge")[:3] == worst, "the three verdicts")
        assert page.read(".name")[:3] == ["no-rate", "c-dead", "b-faulty"]
        failing, dead, faulty = page.read(".reason")[:3]
        assert "needs the sample rate" in failing and "No samples have come for" in dead
        assert "C3 (flat)" in faulty and page.browser.title.startswith("3 of 7 rigs need")
        assert page.read("[data-tone=good] .name") == ["a-sound"] and page.greens
        for size in PHONE, LAPTOP:
            page.resize(*size)
            assert page.read("#rigs", "node.getBoundingClientRect().bottom")[0] <= size[1]
            assert not page.is_too_wide

        daemon.process.send_signal(signal.SIGSTOP)
        page.wait_for("#outage", "does not answer")
        assert set(page.read(".badge")) == {"?Unknown"} and not page.greens
        daemon.process.send_signal(signal.SIGCONT)
        page.wait_until_gone("#outage")

        daemon.post("/runs/start", {"stream": "spare-0"})
        wait_until(lambda: "spare-0" in page.read("[data-tone=bad] .name"), "a run without data")

        page.open(daemon, "rig", stream="a-sound")
        page.wait_for("#verdict", "Ready")
        page.read("#details", "node.scrollIntoView()")
        daemon.stop()
    page.wait_for("#outage", "does not answer")
    assert page.read("#outage", "node.getBoundingClientRect().top") == [0] and not page.greens
    assert set(states(page)) == {"unknown"} and page.browser.title.startswith("No answer")
    daemon.start()
    page.wait_until_gone("#outage")


def test_raw_eeg_with_no_preset_is_told_of_one(page, running, stream):
    running.feed(SOUND[:4000], stream, rate_hz=RATE_HZ, channel_names=NAMES)
    page.open(running, "rig", stream=stream)
    page.wait_for("#advice", "preset")


def test_names_stay_text_and_nothing_else_is_fetched(page, running):
    names = [HOSTILE, "</script><b>"]
    running.feed(steps(1, width=2), HOSTILE, channel_names=names)
    running.feed(steps(0), "__proto__")
    page.resize(*PHONE)
    page.open(running)
    page.wait_for(".name", "__proto__")
    page.browser.get(page.read("#rigs a", "node.href")[page.read(".name").index(HOSTILE)])
    page.wait_for("#events", HOSTILE)
    assert page.text("#name") == HOSTILE and page.read("#map bdi") == names
    for link, drawn in ("#events a", "#traces"), ("#about a", "#heat"), ("#to-events", None):
        page.click(link)
        if drawn:
            page.plot(drawn)
        fetched = page.browser.execute_script("return performance.getEntriesByType('resource')")
        assert {entry["name"].split("/")[2] for entry in fetched} == {running.http}
        assert page.read("img:not([alt]), b") == [] and not page.is_too_wide
    page.wait_for("#count", "1 alarm")
    assert HOSTILE in page.read("#items bdi") and page.read("img, b") == []
    link = page.read("#exports a", "node.pathname + node.search")[0]
    assert len(running.get(link)[1].splitlines()) == 2


def test_a_states_name_is_saved_only_when_asked_and_is_never_lost(page, running, stream):
    def name():
        return running.stream(stream)["states"][1]["state_name"]

    running.feed(visits("aba", every=160), stream, rate_hz=10)
    page.open(running, "rig", stream=stream)
    page.wait_for(".spent", "16 s (33%) in 1 visit")
    assert "state 1" in labels_of(running.get(page.plot("#heat"))[1].encode())

    row = "#states li:nth-child(2)"
    page.find(f"{row} .name").send_keys("12")
    scrolled = page.browser.execute_script("return scrollY")
    running.feed(visits("a", every=20, seed=1), stream)
    page.wait_for(".spent", "34 s (68%) in 2 visits")
    assert page.browser.execute_script("return scrollY") == scrolled
    page.browser.switch_to.active_element.send_keys(Keys.ENTER)
    page.wait_for("#notice", "cannot be a number")
    page.browser.refresh()
    field = page.find(f"{row} .name")
    assert (field.get_property("value"), name()) == ("12", None)

    field.send_keys(HOSTILE, Keys.ENTER)
    wait_until(lambda: name() == f"12{HOSTILE}", "the name")
    page.click(f"{row} .expected")
    page.wait_for("#events .pill", "expected")
    page.click(f"{row} a")
    page.wait_for("#items .state", f"first time in 12{HOSTILE}")
    assert page.text("#count") == "1 alarm"


def test_the_tests_are_plotted_on_request(page, running, stream):
    running.feed(steps(1), stream)
    page.open(running, "rig", stream=stream)
    page.click("#details summary")
    page.wait_for("#figures dd", "600")
    for frame in "#tests", "#scan":
        assert "threshold" in labels_of(running.get(page.plot(frame))[1].encode())
    page.open(running, "rig", stream="nobody")
    page.wait_for("#outage", "there is no stream")
