"""What every plot must have, and what the traces of a fault show."""

import matplotlib
import numpy as np
import pytest

from benchmarks.rig_faults import simulated
from streamcpd.faults.causes import Floors
from streamcpd.faults.monitor import FaultMonitor
from streamcpd.faults.rig import Rig
from streamcpd.plots import changes, levels, traces
from streamcpd.plots.canvas import PHONE_WIDTH, Key, drawing, encoded, explain
from streamcpd.samples.montage import Montage
from streamcpd.sizes import Terms
from tests.support.plots import labels_of

AWKWARD = ["$\\frac$", "<b>&amp;", "_x^2 \\$", "電極\n"]


@pytest.fixture(scope="module")
def inversion():
    """The trace of channel E3, which is recorded in volts and inverted after 30 s."""
    sound = simulated.scalp(seconds=50)
    x = 1e-6 * sound.x
    x[round(30 * sound.rate_hz) :, 3] *= -1
    width = x.shape[1]
    names = [f"E{number}" for number in range(width)]
    montage = Montage(names=names, units=["V"] * width)
    rig = Rig(n_channels=width, rate_hz=sound.rate_hz, montage=montage)
    monitor = FaultMonitor(rig, Floors(), traces=True)
    (event,) = (each for each in monitor.push(x) if each.fault.cause == "inverted")
    return event.trace, sound


def test_an_inverted_channel_is_drawn_against_a_neighbour_in_microvolts(inversion):
    trace, sound = inversion
    figure = traces.around_fault(trace, sound.rate_hz, "inverted", width=PHONE_WIDTH)
    labels = labels_of(encoded(figure))
    assert {"E3: voltage (µV)", "E2: voltage (µV)", "Time from its start (s)"} <= set(labels)
    assert {"before", "faulty", "neighbour"} <= set(labels)
    inverted, neighbour = (line.get_ydata() for line in figure.axes[-1].lines)
    assert np.corrcoef(inverted, neighbour)[0, 1] < -0.3
    assert 0.3 < np.std(inverted) / sound.x[:, 3].std() < 3


@pytest.mark.parametrize("name", AWKWARD)
def test_names_are_drawn_as_they_are_whatever_the_users_settings(name):
    channel = {"name": name, "quantity": "level (V)", "values": [0, 1, None, 3]}
    with matplotlib.rc_context({"text.usetex": True, "text.parse_math": False}):
        figure = traces.around_change({"record": [0, 1, 2, 3], "channels": [channel]}, 2, 0.2)
        drawing(explain)(figure, [Key(name, "red")])
        labels = labels_of(encoded(figure))
        assert encoded(figure, "png").startswith(b"\x89PNG")
    shown = name.replace("\n", "\\n")
    assert {shown, f"{shown}: level (V)"} <= set(labels)


@pytest.mark.filterwarnings("error")  # matplotlib only warns if a layout does not fit
def test_one_flat_channel_of_a_probe_is_named_on_a_phone():
    means = np.random.default_rng(0).normal(size=(100, 384))
    means[60:, 201] = 0
    names = [f"channel {number}" for number in range(384)]
    stays = [changes.Stay(-20, 12, 0, "rest"), changes.Stay(-8, 8, None, "not clear")]
    figure = changes.recent_channels(
        means, names, (-20, 0), stays, {7: -8}, unit="s", width=PHONE_WIDTH
    )
    assert {"201", "rest", "7", "standing still"} <= set(labels_of(encoded(figure)))
    assert figure.bbox.width == PHONE_WIDTH


def test_records_are_plotted_in_the_signals_own_terms():
    power = Terms("log_power", divisors=np.array([1, 2.0]), units=["V", "µV"])
    values, quantity = power.plotted(np.log([10.0, 100]) / 2, 1)
    assert (values.tolist(), quantity) == (pytest.approx([10, 20]), "power (dB re 1 µV²)")
    assert Terms().plotted(np.array([3.0]), 5) == ([3], "level (as recorded)")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("days", [[0], [0, 0.001], [0, 1, 2], range(0, 90, 2), range(0, 2000, 50)])
def test_levels_have_dates_over_any_span_and_a_bad_run_flattens_no_other(days):
    runs = [levels.Level(1.8e9 + 86_400 * day, 2.0, False, False) for day in days]
    runs.append(levels.Level(runs[-1].began, 500.0, True, True))
    figure = levels.over_runs({"noise": runs, "hum": runs}, "µV", width=PHONE_WIDTH)
    assert {"Noise (µV RMS)", "Hum (µV RMS)", "marked as bad"} <= set(labels_of(encoded(figure)))
    assert figure.axes[0].get_ylim()[1] < 3 and 2 <= len(figure.axes[1].get_xticks()) <= 8
