"""A report says what is usable, and why."""

import re

import numpy as np

from benchmarks.rig_faults import simulated
from streamcpd import check
from streamcpd.report.page import Checked, page
from streamcpd.report.usable import in_ranges
from streamcpd.text.sentences import sentence
from tests.support.plots import labels_in


def text_of(report):
    return " ".join(re.sub(r"<[^>]*>", " ", report).split())


def test_hundreds_of_channels_are_listed_whole_as_ranges():
    names = ["C3", "C4", *(f"AP{i}" for i in range(300)), "AP302", "LF303"]
    assert in_ranges(names) == "C3, C4, AP0 to AP299, AP302, LF303"


def test_what_can_be_corrected_is_set_apart_and_each_spoilt_time_has_its_reason():
    x = simulated.scalp(seconds=40).x
    x += 60 * np.sin(2 * np.pi * 50 * np.arange(len(x))[:, None] / 200)
    x[2000:3000] = 0
    found = check(x, rate_hz=200)
    report = page([Checked("a", found.overview, found.rows, None)])
    assert re.search("To correct first .* Mains hum at 50 Hz .* Filter out", text_of(report))
    assert re.search("Why When Flat signal on all channels.*? 10 to 15 s", text_of(report))
    assert {"fault", "fault that can be corrected"} <= set(labels_in(report))


def test_a_fault_that_was_marked_false_is_shown_with_its_note_and_does_not_count():
    x = simulated.scalp(seconds=20).x
    x[2000:, 3] = 0
    found = check(x, rate_hz=200)
    rows = [row | {"review": {"verdict": "false", "note": "a spare"}} for row in found.rows]
    text = text_of(page([Checked("a", found.overview, rows, None, facts=["Run 3: rest."])]))
    assert "a Run 3: rest. 12 channels" in text and "No fault. Usable: 12 of 12" in text
    assert "Marked false. Note: a spare" in text and "Channels to leave out" not in text


def test_a_file_with_a_seam_is_not_told_that_a_run_began():
    change = {"channels": [], "channel_changes": [], "index": 5, "seconds": 60, "at_seam": True}
    assert sentence(change | {"file": "a.edf"}).startswith("After a pause or a loss at 60.0 s")
    assert sentence(change).startswith("A new run began")
