"""A rig's history, of a real daemon, in a real browser."""

import pytest

from benchmarks.rig_faults import simulated
from streamcpd.client import Producer
from tests.support.browser import LAPTOP, PHONE
from tests.support.daemons import wait_until
from tests.support.plots import labels_of

pytestmark = pytest.mark.long

NAMES = ["<b>E0", "__proto__", *(f"E{number}" for number in range(2, 8))]
DEAD = {"mouse 1": [], "mouse 2": [1], "<i>mouse 3": [0, 1], "mouse 4": []}  # by run


def test_runs_are_listed_found_and_marked_and_the_worst_channel_is_first(page, daemon):
    def runs():
        return daemon.json("/runs?stream=eeg")["runs"]

    daemon.start('[streams.eeg]\nwindow = 200\nengine = "exact"\nfeatures = { preset = "eeg" }\n')
    page.open(daemon, "history", stream="eeg")
    page.wait_for("#none", "No run")
    with Producer(daemon.input, "eeg", rate_hz=200, channel_names=NAMES, units=["uV"] * 8) as rig:
        for seed, (label, dead) in enumerate(DEAD.items()):
            x = simulated.scalp(seed, seconds=40, width=8).x
            x[:, dead] = 0
            rig.start_run(label)
            rig.send(x)
            rig.end_run()
    wait_until(lambda: sum(run["noise"] is not None for run in runs()) == 4, "the four runs")
    daemon.stop()
    daemon.start()

    for size in PHONE, LAPTOP:
        page.resize(*size)
        page.open(daemon, "history", stream="eeg")
        page.wait_for("#count", "4 runs")
        labels = labels_of(daemon.get(page.plot("#plot"))[1].encode())
        assert {"Noise (µV RMS)", "Start of the run"} <= set(labels) and not page.is_too_wide
    rows = page.read("#table tr", "[...node.cells].map(cell => cell.textContent).join(' ')")
    assert rows[1:] == ["__proto__ 2 of 4 flat · ✕ ✕ ·", "<b>E0 1 of 4 flat · ✕ · ·"]
    assert page.read("#runs strong")[1] == "Run 3 (<i>mouse 3)" and page.read("b, i") == []
    assert not page.greens

    page.find("#search").send_keys("Mouse 1")
    page.wait_for("#count", "1 of 4 runs")
    for name, key in ("bad", "is_marked_bad"), ("new_normal", "is_new_normal"):
        page.click(f"#runs [name={name}]")
        page.wait_for("#runs .words .pill")
        assert [run[key] for run in runs()] == [True, False, False, False]
        page.click("#notice .undo")
        page.wait_until_gone("#runs .words .pill")
        assert not runs()[0][key]
    page.click("#runs a")
    page.wait_for("body", "No fault")

    page.open(daemon, "list", stream="eeg", kind="fault")
    page.wait_for("#count", "2 faults")
    page.find("[name=run]").send_keys("mouse 2")
    page.wait_for("#count", "1 fault")
    assert "run 2 (mouse 2)" in page.text("#items")
