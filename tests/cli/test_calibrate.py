import tomllib
from functools import partial

import numpy as np
import pytest

import streamcpd
from streamcpd.daemon.settings.loading import load_config
from streamcpd.features import FeaturePipeline
from tests.support.in_process import run_command
from tests.support.recordings import moving_sums

pytestmark = pytest.mark.slow

NOISE = np.random.default_rng(0).normal(size=(6000, 4))


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", NOISE[:1500])
    return partial(run_command, capsys)


def accepted(run, outcome, tmp_path, stream="default"):
    assert outcome.status == 0, outcome.err
    (tmp_path / "c.toml").write_text(outcome.out, "utf-8")
    assert run("check-config", "c.toml").status == 0
    return load_config(tmp_path / "c.toml").stream(stream)


def test_the_config_holds_what_python_finds(run, tmp_path):
    outcome = run("calibrate", "a.npy", "--arl=50000", "--window=300", "--hop=30", "-k4")
    expected = streamcpd.calibrate(NOISE[:1500], arl=50_000, window=300, hop=30, k=4)
    config = accepted(run, outcome, tmp_path)
    assert (config.window, config.hop, config.arl, config.k) == (300, 30, 50_000, 4)
    assert (config.dependence, config.min_effect) == (expected.dependence, expected.min_effect)
    comments = " ".join(line[2:] for line in outcome.out.splitlines() if line.startswith("# "))
    assert all(note in comments for note in expected.notes)


def test_times_names_and_features_reach_the_daemon(run, tmp_path):
    file, names = "a\n[limits].npz", ["a", 'b"\\\n\x7f😀', "c", "Cz"]
    np.savez(file, x=NOISE, rate_hz=100, columns=names)
    flags = "--false-alarm-every=2h --bin-seconds=0.05 --reduce=rms --exclude=Cz --stream=rig.1"
    outcome = run("calibrate", file, "--window=200", *flags.split())
    config = accepted(run, outcome, tmp_path, "rig.1")
    assert list(tomllib.loads(outcome.out)) == ["streams"]
    assert config.arl == 2 * 3600 * 20
    pipeline = FeaturePipeline(
        config.features, rate_hz=config.rate_hz, channel_names=config.channel_names
    )
    assert (pipeline.samples_per_record, pipeline.column_names) == (5, names[:3])


@pytest.mark.long
def test_further_binning_keeps_the_time_between_alarms(run, tmp_path):
    np.save("slow.npy", moving_sums(0, n=3000, span=24).repeat(3, axis=0))
    flags = ["--rate=100", "--false-alarm-every=1d", "--window=240", "--bin=3"]
    config = accepted(run, run("calibrate", "slow.npy", *flags), tmp_path)
    assert config.features.bin > 3
    assert config.arl * config.features.bin / 100 == pytest.approx(86_400, rel=0.001)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--false-alarm-every=1h", "--rate"),
        ("--false-alarm-every=soon", "length of time"),
        ("--false-alarm-every=1h --arl=5", "not both"),
        ("--arl=nan", "arl"),
        ("--window=2", "window"),
        ("--bin=300", "records"),
    ],
)
def test_wrong_usage_exits_with_2(run, arguments, cause):
    outcome = run("calibrate", "a.npy", *arguments.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert cause in outcome.err
