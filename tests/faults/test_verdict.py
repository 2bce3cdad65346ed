"""What is called usable, given faults that are made here."""

import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.rig_faults import simulated
from streamcpd import Fault, check, export
from streamcpd.cli.files.printing import faults_text
from streamcpd.faults.causes import Floors
from streamcpd.faults.fault import cause_of
from streamcpd.faults.monitor import FaultMonitor
from streamcpd.faults.offline import Faults
from streamcpd.faults.overview import Overview
from streamcpd.faults.rig import Rig
from streamcpd.faults.spans import MOST_SPANS, bounded, without
from streamcpd.faults.usability import verdict
from streamcpd.report.page import Checked, page

NAMES = list("abcdefgh")
ALL = range(8)
BLANKS = [(10 + 1.5 * i, 10.015 + 1.5 * i) for i in range(15)]


def fault(cause, channels, start, stop, **more):
    return Fault(
        cause=cause,
        channels=list(channels),
        channel_names=[NAMES[channel] for channel in channels],
        whole_rig=len(channels) == 8,
        start=start,
        stop=stop,
        detected=start + 1,
        start_sample=round(200 * start),
        stop_sample=stop and round(200 * stop),
        detected_sample=round(200 * (start + 1)),
        size=1.0,
        unit="times",
        summary="Something is wrong.",
        **more,
    )


def recording(*faults, **more):
    """Of 100 s and 8 channels."""
    found = Faults(faults)
    found.overview = Overview(
        kind="EEG",
        rate_hz=200,
        first=0,
        last=100,
        numbers=list(ALL),
        labels=NAMES,
        types=None,
        units=None,
        hz=[],
        decibels={},
        notes=[],
        **more,
    )
    return found


def checked(found):
    return Checked("x", found.overview, [each.to_dict() for each in found], None)


def said(found):
    return verdict(checked(found).faults, found.overview)


def annotated(found):
    return [
        (each["onset"], round(each["duration"], 6), each["description"])
        for each in export.to_annotations(found)
    ]


def table(changes, form):
    text = io.StringIO(export.to_text(changes, form))
    return list(csv.DictReader(text, delimiter="," if form == "csv" else "\t"))


def test_blanks_spoil_only_their_own_time():
    found = recording(fault("dropouts", ALL, 10, 31.015, spans=BLANKS))
    assert said(found).text == "1 fault. Usable: 8 of 8 channels, for 99% of the time."
    assert annotated(found) == [(start, 0.015, "BAD_dropouts") for start, _ in BLANKS]
    events = [(float(e["onset"]), e["duration"], e["rig_sample"]) for e in table(found, "bids")]
    assert events == [(10, "0.015", "2000")] + [(a, "0.015", "n/a") for a, _ in BLANKS[1:]]
    (row,) = table(found, "csv")
    assert (row["is_fault"], row["n_spans"], row["span_seconds"]) == ("True", "15", "0.225")
    assert "10 to 10.015 s; 11.5 to 11.515 s" in page([checked(found)])
    assert "15 spans, 0.225 s in all" in faults_text(checked(found), "text", is_first=True)


def test_a_channel_is_bad_by_its_spans_until_it_recovered():
    spans = [(0, 4), (30, 34), (60, 64), (90, 94)]
    found = recording(fault("pops", [1, 2], 0, None, spans=spans, recovered={2: 32}))
    assert export.to_bads(found) == ["b"]
    assert [row["status_description"] for row in table(found, "channels")[1:3]] == [
        "pops, for 16% of the time",
        "pops, for 6% of the time",
    ]
    assert said(found).text == "1 fault. Usable: 7 of 8 channels, for 94% of the time."
    assert [each for each in annotated(found) if "BAD" in each[2]] == [
        (0, 4, "BAD_pops"),
        (30, 2, "BAD_pops"),
    ]
    assert [each["channels"] for each in table(found, "bids")] == ["b; c", "b; c", "b", "b"]


@pytest.mark.parametrize("channels", [ALL, range(5)])
def test_a_fault_on_most_channels_costs_time_unless_it_takes_nearly_all(channels):
    brief, lasting = (recording(fault("noisy", channels, 2, stop)) for stop in (32, None))
    assert said(brief).text == "1 fault. Usable: 8 of 8 channels, for 70% of the time."
    assert (export.to_bads(brief), annotated(brief)) == ([], [(2, 30, "BAD_noisy")])
    assert said(lasting).text == "1 fault. Nothing is usable: 98% of the time is spoilt."
    assert export.to_bads(lasting) == NAMES[: len(channels)]


def test_a_channel_that_stays_faulty_after_the_rest_is_bad():
    found = recording(fault("flat", ALL, 10, None, recovered=dict.fromkeys(range(7), 20)))
    assert said(found).text == "1 fault. Usable: 7 of 8 channels, for 90% of the time."
    assert annotated(found) == [(10, 10, "BAD_flat"), (20, 80, "fault/flat")]


def test_what_can_be_corrected_costs_nothing_but_must_be():
    found = recording(fault("hum", ALL, 0, None, frequency_hz=50.0))
    usable = "1 fault. Usable: 8 of 8 channels, for 100% of the time."
    assert said(found) == (f"{usable} It must be corrected first, for hum.", "bad")
    assert annotated(found) == [(0, 100, "fault/hum")]
    assert table(found, "bids")[0]["frequency_hz"] == table(found, "csv")[0]["frequency_hz"] == "50"


def test_unjudged_time_is_not_usable_and_a_pause_is_no_time():
    sound = "No fault. Usable: 8 of 8 channels, for"
    assert said(recording(pauses=[(50, 100)])) == (f"{sound} 100% of the time.", "good")
    found = recording(pauses=[(50, 100)], unjudged=[(10, 16)])
    assert said(found) == (f"{sound} 88% of the time. 12% was not checked.", "unsure")
    assert 'class="unsure"' in page([checked(found)])
    assert "99% of the time. Under 1% was not" in said(recording(unjudged=[(1, 1.1)])).text


def test_unjudged_time_does_not_dilute_a_channels_fault():
    found = recording(fault("flat", [0], 95, None), unjudged=[(0, 90)])
    assert export.to_bads(found) == ["a"]


def test_unjudged_channels_are_counted_apart_unless_they_are_known_to_be_bad():
    outside = dict.fromkeys([0, 1], "outside the brain")
    assert said(recording(unjudged_channels=outside)) == (
        "No fault. Usable: 6 of 8 channels, for 100% of the time. 2 channels could not be judged.",
        "unsure",
    )
    found = recording(fault("missing", [1], 50, None), unjudged_channels=outside)
    assert [(row["status"], row["status_description"]) for row in table(found, "channels")[:3]] == [
        ("n/a", "outside the brain"),
        ("bad", "missing, for 50% of the time"),
        ("good", "n/a"),
    ]


def test_a_mark_of_any_cause_spoils_its_time_and_is_no_fault():
    nods = [fault("motion", ALL, at, at + 2, is_fault=False) for at in (10, 50)]
    found = recording(*nods, fault("bursts", [3], 60, 80, is_fault=False))
    assert said(found) == ("No fault. Usable: 8 of 8 channels, for 76% of the time.", "good")
    assert [each[2] for each in annotated(found)] == ["BAD_motion", "BAD_motion", "BAD_bursts"]
    assert [row["trial_type"] for row in table(found, "bids")] == ["motion", "motion", "bursts"]
    _, motion, bursts = faults_text(checked(found), "text", is_first=True).splitlines()
    assert "2 marks, 4 s" in motion and "1 mark, 20 s" in bursts
    assert {row["status"] for row in table(found, "channels")} == {"good"}
    change = {"seconds": 10, "sample": 2000, "channel_numbers": [0]}
    assert cause_of(change, checked(found).faults)["cause"] is None


def test_rows_without_spans_or_is_fault_read_as_they_did():
    found = recording(fault("flat", [0], 50, None), fault("bursts", [3], 10, 20, is_fault=False))
    new = ("spans", "is_fault", "frequency_hz", "measure")
    rows = [{k: v for k, v in row.items() if k not in new} for row in checked(found).faults]
    assert verdict(rows, found.overview) == said(found)
    assert [row["trial_type"] for row in table(rows, "bids")] == ["bursts", "fault/flat"]


def test_check_names_what_it_could_not_look_for():
    x = simulated.scalp(seconds=12, width=8).x[:-60]
    found = check(x, rate_hz=200, preset="eeg", floors={"off": ["hum"]})
    assert found.verdict.startswith("No fault. Usable: 8 of 8 channels, for 100% of the time. ")
    named = found.verdict.partition("Not looked for: ")[2]
    assert "hum" in named and "stripes" not in named
    assert any("hum" in note and "switched off" in note for note in found.notes)


def test_spike_counts_and_short_recordings_are_not_called_usable():
    counts = np.random.default_rng(0).poisson(5, (640, 6))
    found = check(counts, rate_hz=10, preset="spikes")
    assert "No channel is known to be usable. 6 channels could not be judged." in found.verdict
    for n_samples in 0, 10:
        short = check(np.ones((n_samples, 2)), rate_hz=200, preset="eeg")
        assert short.verdict == "It is too short to be judged, so nothing counts as usable."
        assert [row["status"] for row in table(short, "channels")] == ["n/a", "n/a"]


def test_unfinished_frames_count_only_if_they_add_up():
    x = simulated.scalp(seconds=28, width=8).x
    one_pause, epochs = (
        FaultMonitor(Rig(n_channels=8, rate_hz=200, preset="eeg"), Floors()) for _ in range(2)
    )
    for monitor, parts in (one_pause, np.split(x[:-50], [2080])), (epochs, np.split(x, 40)):
        for part in parts:
            monitor.skip(0)
            monitor.push(part)
        monitor.finish()
    assert one_pause.unjudged() == []
    assert epochs.unjudged() == [(140 * i + 100, 140 * i + 140) for i in range(39)]


def test_a_monitor_keeps_a_bounded_list_of_all_that_it_skipped():
    monitor = FaultMonitor(Rig(n_channels=1, rate_hz=200, preset="eeg"), Floors())
    skipped = []
    for _ in range(3 * MOST_SPANS):
        monitor.position += 100
        skipped.append((monitor.position, monitor.position + 7))
        monitor.skip(7)
    assert len(monitor.unjudged()) == MOST_SPANS and without(skipped, monitor.unjudged()) == []


SPANS = st.lists(st.tuples(st.integers(0, 40), st.integers(0, 40)).map(sorted).map(tuple))


@settings(derandomize=True, deadline=None)
@given(SPANS, SPANS)
def test_spans_behave_as_sets_of_samples(spans, others):
    def samples(each):
        return {at for start, stop in each for at in range(start, stop)}

    assert samples(without(spans, others)) == samples(spans) - samples(others)
    assert len(bounded(spans, 2)) <= 2 and samples(bounded(spans, 2)) >= samples(spans)
