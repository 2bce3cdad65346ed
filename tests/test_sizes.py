"""The size of a change: its figure, its words, and the floor."""

import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import streamcpd
from streamcpd.batch.changes import DetectJob
from streamcpd.batch.jobs import Preparation
from streamcpd.features import FeaturePipeline, Features
from streamcpd.features.extraction import divisors_of, terms_of
from streamcpd.sizes import Terms, size_of
from streamcpd.text.sentences import sentence
from streamcpd.text.words import size_text

RATE, BIN, SPLIT, RECORDS = 1000, 100, 500, 700


def noise(sd=10.0):
    return np.random.default_rng(0).normal(0, sd, (RECORDS * BIN, 4))


def alarms_of(samples, features, units=None, **options):
    pipeline = FeaturePipeline(features, rate_hz=RATE)
    records = pipeline.push(samples)
    monitor = streamcpd.Monitor(window=400, hop=100, engine="exact", **options)
    channels, divisors = pipeline.column_channels, divisors_of(pipeline)
    monitor.terms = terms_of(features, RATE, channels, units, divisors=divisors)
    return monitor.push(records), monitor


# The tolerances are four standard errors, for the 50 records that each side has at the least.
@pytest.mark.parametrize(
    "keys",
    [
        {"reduce": "log_power"},
        {"reduce": "log_power", "scale": "robust"},
        {"reduce": "rms", "scale": [1, 2, 3, 4], "dead": "drop"},
        {"reduce": "rms", "transform": "log"},
    ],
    ids=str,
)
def test_power_is_told_as_a_ratio_however_it_was_scaled(keys):
    x = noise()
    x[:, 0] = 0
    x[SPLIT * BIN :, 2] *= math.sqrt(2.3)
    [alarm], _ = alarms_of(x, Features(bin=BIN, **keys), ["uV"] * 4)
    size, tolerance = alarm.size, 4 * math.sqrt(2 / BIN * 2 / 50)
    assert (size.measure, size.unit) == ("power", "uV²")
    assert (size.before, size.fold) == pytest.approx((100, 2.3), rel=tolerance)
    assert size.text == f"power rose {size.fold:.2g}-fold"
    assert f" rose in power {size.fold:.2g}-fold at " in sentence(alarm.to_dict())


@pytest.mark.parametrize("keys", [{}, {"reduce": "sum"}, {"scale": "robust"}], ids=str)
def test_a_level_is_told_in_its_unit(keys):
    x = noise(sd=1)
    x[SPLIT * BIN :, 1] += 40
    [alarm], _ = alarms_of(x, Features(bin=BIN, **keys), ["mV", "uV", "mV", "mV"])
    assert sentence(alarm.to_dict()).startswith("Channel 1 rose by 40 µV at")


def test_counts_are_told_as_rates():
    rates = np.full((RECORDS * BIN, 4), 40 / RATE)
    rates[SPLIT * BIN :, 3] = 110 / RATE
    spikes = np.random.default_rng(0).poisson(rates)
    [alarm], _ = alarms_of(spikes, Features(preset="spikes", bin=BIN))
    size = alarm.size
    assert (size.before, size.after) == pytest.approx((40, 110), rel=4 / math.sqrt(4 * 50))
    assert size.text == f"rose from {size.before:.0f} to {round(size.after, -1):g} spikes a second"


def test_a_change_that_all_channels_share_is_not_overstated_by_the_largest():
    x = np.random.default_rng(0).normal(0, 0.1, (400, 300))
    x[380:] += math.log(1.04)
    change = streamcpd.detect(x, min_size=10)
    assert x[380:].mean(axis=0).max() > math.log(1.09)
    size = size_of(change, x, change.index, Terms("log_power"))
    assert size.fold == pytest.approx(1.04, abs=4 * 1.25 * 0.1 / math.sqrt(20 * 60))


def test_the_floor_silences_and_counts_a_slight_change_but_never_a_dead_channel():
    x = np.random.default_rng(0).normal(size=(RECORDS * BIN, 64))
    x[300 * BIN :] *= math.sqrt(1.04)
    x[SPLIT * BIN :, 5] = 0
    power = Features(bin=BIN, reduce="log_power")
    assert [alarm.seen for alarm in alarms_of(x, power)[0]] == ["level", "flat"]
    for floor in 1.2, 1e9:
        [alarm], monitor = alarms_of(x, power, min_fold=floor)
        assert (alarm.seen, alarm.size.channel, alarm.size.fold) == ("flat", 5, None)
        resumed = streamcpd.Monitor()
        resumed.restore(monitor.snapshot())
        assert resumed.status.too_small == monitor.status.too_small > 0


def test_a_glitch_does_not_count():
    x = np.random.default_rng(0).normal(size=(400, 3))
    x[200:, 1] += 5
    change = streamcpd.detect(x)
    x[50, 1] = 1e6
    assert size_of(change, x, 200, Terms()).after == pytest.approx(5, abs=4 / math.sqrt(200))


@pytest.mark.parametrize("floor", [0.5, math.inf, math.nan, "2"])
def test_a_floor_that_is_no_ratio_is_refused(floor):
    with pytest.raises(ValueError, match=r"^min_fold must be a ratio of 1 or more"):
        streamcpd.Monitor(min_fold=floor)


def test_a_file_is_told_in_its_own_terms(tmp_path):
    x = noise(sd=1)
    x[200 * BIN :, 1] += 40
    x[SPLIT * BIN :, 1] -= 15
    np.save(path := tmp_path / "x.npy", x)
    how = Preparation(features=Features(bin=BIN, scale="robust"))
    changes = DetectJob(name="x", path=path, preparation=how, find_all=True).run().changes
    assert [change["size"]["text"] for change in changes] == ["rose by 40", "fell by 15"]


@pytest.mark.parametrize(
    ("size", "text"),
    [
        (("power", 100, 104, None), "power rose by 4%"),
        (("power", 100, 25, "uV²"), "power fell 4-fold"),
        (("power", 100, 0, None), "power fell to nothing"),
        (("level", 1.0, 1.00004, "V"), "rose by 40 µV"),
        (("spread", 100, 104, "mV"), "spread rose from 100 to 104 mV"),
    ],
)
def test_words(size, text):
    assert size_text(*size) == text


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.sampled_from(["level", "log_power", "rms", "rate"]),
    st.sampled_from([None, "sqrt", "log"]),
    st.sampled_from([0, 1e-300, 1, -1, 1e300]),
    st.sampled_from([0, 1e-300, 1, 1e300]),
    st.integers(1, 59),
)
def test_any_values_give_a_size_that_json_carries(kind, transform, early, late, split):
    x = np.random.default_rng(0).random((60, 3))
    x[30:] += 9
    change = streamcpd.detect(x)
    x[:split] *= early
    x[split:] *= late
    size = size_of(change, x, split, Terms(kind, None, transform))
    assert size.fold >= 1
    json.dumps(vars(size), allow_nan=False)
