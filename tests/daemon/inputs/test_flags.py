"""A first live page from one flag, with no config file."""

import sys

import numpy as np
import pytest

from streamcpd.daemon.local import free_ports
from streamcpd.daemon.settings.loading import Flags, load_config
from streamcpd.errors import InputError
from tests.support.daemons import run_cli
from tests.support.recorders import recorder
from tests.support.spikeglx_server import stand_in


@pytest.mark.long
def test_a_folder_and_a_server_are_monitored_with_their_presets(daemon, tmp_path):
    np.save(
        samples := tmp_path / "x.npy", np.random.default_rng(0).integers(0, 4, (30_000, 5), "i2")
    )
    (folder := tmp_path / "data").mkdir()
    port, closed = free_ports(2)
    flags = [flag for flag in daemon.flags() if not flag.startswith("--input")]
    flags += ["--follow", str(folder), "--spikeglx", f"127.0.0.1:{port}"]
    flags += ["--open-ephys", f"tcp://127.0.0.1:{closed}"]
    with stand_in(port) as server, recorder() as rig:
        daemon.spawn([sys.executable, "-m", "streamcpd", "run", *flags])
        daemon.wait_for(lambda: "no new recording" in daemon.get("/status")[1], "the first look")
        server(running=True, name="a", files=[samples], count=15_000)
        for name, rate in ("a.imec0.ap.bin", 30_000), ("a.imec1.ap.bin", 2500):
            rig(start="SpikeGlx", path=folder / name, samples=samples, rate=rate)
            rig(write=15_000, close=None)
        for stream, n in ("imec0.ap", 5), ("disk.imec0.ap", 5), ("disk.imec1.lf", 30):
            daemon.wait_for_records(n, stream)
    assert len(daemon.json("/status")["inputs"]) == 3 and daemon.stream("default") is None
    assert daemon.stream("open-ephys.ap")["settings"]["window"] == 1200


def test_each_table_overrides_the_one_before_and_only_for_such_inputs(tmp_path):
    (file := tmp_path / "a.toml").write_text("[defaults]\nk = 3\n[streams.'a.ap']\nseed = 2")
    assert load_config(file).stream("a.ap").features.preset is None
    file.write_text(file.read_text() + "\n[kinds.ap]\nk = 4\nseed = 1")
    config = load_config(file, Flags(rigs=({"format": "lsl", "type": "EEG"},), arl=5000))
    own, other, slow = map(config.stream, ("a.ap", "b.ap", "b.lf"))
    assert [(s.k, s.seed, s.arl) for s in (own, other, slow)] == [
        (4, 2, 5000),
        (4, 1, 5000),
        (3, 0, 5000),
    ]
    assert (own.features.preset, slow.features.preset) == ("wideband", "lfp")
    assert config.stream("ap") == config.defaults


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("[kinds.probe]", "the kinds are ap, lf"),
        ("[[inputs]]\nformat = 'folder'", "missing required field `path`"),
        (
            "[[inputs]]\nformat = 'spikeglx'\n[[inputs]]\nformat = 'folder'\npath = '.'",
            "own stream",
        ),
    ],
)
def test_a_wrong_config_is_explained(tmp_path, text, problem):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(InputError, match=problem):
        load_config(tmp_path / "a.toml")


@pytest.mark.slow
def test_a_wrong_address_is_explained():
    outcome = run_cli("run", "--spikeglx", "tcp://127.0.0.1:4142")
    assert outcome.returncode == 2 and "HOST or HOST:PORT" in outcome.stderr
