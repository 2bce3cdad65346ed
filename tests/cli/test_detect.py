import json
import re
from functools import partial

import numpy as np
import pytest
from matplotlib.image import imread
from scipy.spatial.distance import cdist

import streamcpd
from tests.support.in_process import run_command
from tests.support.recordings import moving_sums, real_recording, shifted


@pytest.fixture
def detect(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("a.npy", shifted())
    return partial(run_command, capsys, "detect")


def objects(outcome):
    assert outcome.status == 0, outcome.err
    return [json.loads(line) for line in outcome.out.splitlines()]


def test_json_is_the_result_that_python_gives(detect):
    options = {"k": 3, "alpha": 0.01, "min_size": 20, "dependence": 2, "metric": "cosine"}
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in options.items()]
    [found] = objects(detect("a.npy", "--json", *flags))
    assert found.items() >= streamcpd.detect(shifted(), **options).to_dict().items()
    assert (found["file"], found["seconds"], found["channel_names"]) == ("a.npy", None, None)


def test_results_carry_the_rigs_sample_seconds_and_names(detect):
    samples = shifted(at=240, n=601)
    samples[10:14] = np.nan
    np.savez("b.npz", x=samples, rate_hz=100, first_sample=5000, columns=list("abcde"))
    outcome = detect("b.npz", "--json", "--bin-seconds=0.02", "--exclude=a", "--scale=robust")
    [found] = objects(outcome)
    assert (found["index"], found["sample"], found["seconds"]) == (118, 5240, 2.4)
    leading = [found[key][0] for key in ("channels", "channel_numbers", "channel_names")]
    assert leading == [1, 2, "c"]
    assert "no finite value: 4" in outcome.err and "whole bin: 1" in outcome.err


def test_flags_are_laid_over_a_configs_features(detect, tmp_path):
    (tmp_path / "c.toml").write_text(
        "[streams.other]\n[streams.rig]\nrate_hz = 10\nfeatures = {bin = 2, exclude = [0]}\n"
    )
    arguments = ("a.npy", "--json", "--config=c.toml")
    [found] = objects(detect(*arguments, "--stream=rig", "--bin-seconds=0.3"))
    assert (found["index"], found["seconds"], found["channels"][0]) == (40, 12, 1)
    assert "other, rig with --stream" in detect(*arguments).err


def test_all_lists_every_change_or_none(detect):
    np.save("two.npy", shifted() + shifted(1, at=220, channel=0))
    found = objects(detect("two.npy", "--all", "--json"))
    assert [change["index"] for change in found] == [120, 220]
    np.save("flat.npy", np.ones((100, 3)))
    assert objects(detect("flat.npy", "--all", "--json")) == []
    assert "no significant change" in detect("flat.npy", "--all", "--plot=flat.png").out


def test_names_stay_text_in_the_table_and_the_plot(detect, tmp_path):
    name, file = "[/b]$\\bad{$\x1b電", "[red]$x_$.npz"
    np.savez(file, x=shifted(), columns=["a", "b", name, "d", "e"], rate_hz=10)
    outcome = detect(file, "--plot=out.png")
    headline, header, row = outcome.out.splitlines()
    assert headline == f"{file}: a change in 300 records of 5 columns"
    assert header.split() == [
        "record",
        "range",
        "seconds",
        "p",
        "effect",
        "kind",
        "seen",
        "size",
        "channels",
    ]
    assert row.split()[0] == "120" and "[/b]$\\bad{$\\x1b電 up" in row
    picture = imread(tmp_path / "out.png")[..., :3]
    assert np.isclose(picture, np.array([0xD5, 0x5E, 0]) / 255, atol=0.01).all(axis=2).any()


@pytest.mark.parametrize("kind", ["graph", "distances"])
def test_a_users_own_graph_or_distances(detect, tmp_path, kind):
    distances = cdist(shifted(), shifted())
    matrix = distances if kind == "distances" else distances.argsort()[:, 1:6]
    np.savetxt("m.csv", matrix, delimiter=",")
    [alone] = objects(detect(f"--{kind}=m.csv", "--json", "--plot=m.svg"))
    [beside] = objects(detect("a.npy", f"--{kind}=m.csv", "--json"))
    assert (alone["index"], beside["index"], beside["channels"][0]) == (120, 120, 2)
    assert "<svg" in (tmp_path / "m.svg").read_text()


def test_advice_on_dependence_is_shown(detect):
    candidates = (moving_sums(seed, n=100, span=20) for seed in range(30))
    slow = next(x for x in candidates if streamcpd.detect(x).dependence.advice)
    np.save("slow.npy", slow)
    notes = detect("slow.npy").err
    assert "depend on each other for too long" in notes and "longer recording" in notes
    assert "window" not in notes


@pytest.mark.parametrize("flags", [[], ["--all"], ["--top=2"], ["--scans=none"]])
def test_nothing_found_comes_with_a_candidate_and_what_to_try(detect, flags):
    x = np.random.default_rng(0).normal(size=(300, 5))
    np.save("quiet.npy", x)
    notes = detect("quiet.npy", *flags).err
    assert "the best candidate is record" in notes and "--alpha" in notes
    assert ("--top 5" in notes) == (flags != ["--top=2"])
    assert ("--scans keen" in notes) == (flags != ["--scans=none"])


def test_the_best_candidate_is_the_same_with_all(detect):
    np.save("quiet.npy", np.random.default_rng(0).normal(size=(300, 5)))
    alone, with_all = (
        re.search("the best candidate is record.*", detect("quiet.npy", *flags).err)[0]
        for flags in ([], ["--all"])
    )
    assert alone == with_all


def test_top_ranks_changes_and_then_candidates(detect):
    np.save("one.npy", shifted())
    found = objects(detect("one.npy", "--top=3", "--json"))
    assert [change["significant"] for change in found] == [True, False, False]
    assert (found[0]["index"], found[0]["seen"]) == (120, "level")
    assert "significant" in detect("one.npy", "--top=3").out.splitlines()[1]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("", "name a FILE"),
        ("absent.npy", "absent.npy: No such file"),
        ("a.npy --alpha=2", "alpha"),
        ("a.npy --dependence=some", "dependence"),
        ("a.npy --bin=100", "too few records"),
        ("a.npy --bin=1000", "make no record"),
        ("a.npy --channels=9", "channels asks for number 9"),
        ("a.npy --bands=alpha", "--bands"),
        ("a.npy --bin-seconds=1", "sample rate"),
        ("a.npy --stream=x", "--config"),
        ("a.npy --plot=a.npy", "--plot"),
        ("a.npy a.npy --graph=a.npy", "one FILE"),
    ],
)
def test_wrong_usage_or_input_exits_with_2(detect, arguments, cause):
    outcome = detect(*arguments.split())
    assert (outcome.status, outcome.out) == (2, "")
    assert cause in outcome.err


def test_rest_turns_to_arithmetic_in_real_eeg(detect):
    path = real_recording("eeg_rest_arithmetic.npz")
    [found] = objects(detect(path, "--json", "--bin-seconds=0.2", "--reduce=log_power"))
    assert found["significant"] and found["seconds"] == pytest.approx(180, abs=5)


def test_help_shows_no_python_types(detect):
    text = detect("--help").out
    assert "--transpose" in text and "<bool>" not in text and "list[" not in text
