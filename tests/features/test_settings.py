import subprocess
import sys

import msgspec
import numpy as np
import pytest

from streamcpd.features import Features, extract


def test_toml_and_python_give_equal_settings():
    text = (
        'channels = [0, "Cz"]\nbin = 50\nreduce = "band_power"\nbands = [[8, 13]]\nscale = [1, 2]'
    )
    assert msgspec.toml.decode(text, type=Features) == Features(
        channels=[np.int64(0), "Cz"], bin=50, reduce="band_power", bands=[[8, 13]], scale=[1, 2]
    )


@pytest.mark.parametrize(
    ("key", "options"),
    [
        ("channels", {"channels": []}),
        ("channels", {"channels": "Cz"}),
        ("channels", {"channels": [-1]}),
        ("channels", {"channels": ["0-3"]}),
        ("channels", {"channels": ["2-1"]}),
        ("channels", {"channels": ["Cz"]}),
        ("exclude", {"exclude": ["0-2"]}),
        ("missing", {"missing": "zero"}),
        ("bin", {"bin": 0}),
        ("bin", {"bin": 2.5}),
        ("bin", {"reduce": "rms"}),
        ("bin_seconds", {"bin": 2, "bin_seconds": 1}),
        ("bin_seconds", {"bin_seconds": 1e-6}),
        ("bin_seconds", {"bin_seconds": float("nan")}),
        ("reduce", {"reduce": "median"}),
        ("bands", {"bin": 10, "reduce": "band_power"}),
        ("bands", {"bands": [[1, 2]]}),
        ("bands", {"bin": 10, "reduce": "band_power", "bands": [[9, 2]]}),
        ("bands", {"bin": 10, "reduce": "band_power", "bands": [[1, 4]]}),
        ("bands", {"bin": 10, "reduce": "band_power", "bands": [[10, 60]]}),
        ("transform", {"bin": 2, "reduce": "log_power", "transform": "log"}),
        ("scale", {"scale": "zscore"}),
        ("scale", {"scale": [1, 0, 1]}),
        ("scale", {"scale": [1, 1]}),
        ("baseline", {"baseline": 2}),
    ],
)
def test_errors_start_with_the_key(key, options):
    with pytest.raises(ValueError, match=f"^{key} "):
        extract(np.ones((20, 3)), Features(**options), 100)


@pytest.mark.parametrize(
    "options", [{"bin_seconds": 1}, {"bin": 8, "reduce": "band_power", "bands": [[1, 2]]}]
)
def test_seconds_and_hertz_need_the_rate(options):
    with pytest.raises(ValueError, match="sample rate"):
        extract(np.ones((20, 3)), Features(**options))


def test_settings_and_stored_states_can_be_read_without_loading_numba():
    code = "import sys, streamcpd.features, streamcpd.states.stored; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"
