import numpy as np
import pytest

from streamcpd.faults.pictures import Signal, Traces


@pytest.mark.parametrize("n_rows", [1, 64, 250])
def test_a_trace_has_the_extremes_of_each_stretch_and_none_where_a_value_is_missing(n_rows):
    lows = np.random.default_rng(0).integers(-999, 999, (n_rows, 2)).astype(float)
    lows[-1, 1] = np.nan
    traces = Traces(lambda channel: Signal(str(channel), "signal"))
    traces.add(lows, lows + 1, 0, n_rows)
    trace = traces.around(0, n_rows, [0, 1])
    whole, holed = trace["channels"]
    assert whole["low"] == np.minimum.reduceat(lows[:, 0], trace["sample"]).tolist()
    assert whole["high"] == np.maximum.reduceat(lows[:, 0] + 1, trace["sample"]).tolist()
    assert holed["low"][-1] is holed["high"][-1] is None and None not in holed["low"][:-1]
