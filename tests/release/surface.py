"""Lists what a program can rely on, one fact to a string."""

import inspect
import json
import os
import subprocess
import sys
from functools import cache

import numpy as np
import typer

import streamcpd
from streamcpd import client, drift, export, features
from streamcpd.cli import build_app
from streamcpd.formats import files

EVERY_TABLE = """
inputs = [
    { endpoint = "tcp://127.0.0.1:6000" },
    { format = "open-ephys" },
    { format = "falcon" },
    { format = "raw", dtype = "f4", width = 2, endpoint = "tcp://127.0.0.1:6001" },
    { format = "json", endpoint = "tcp://127.0.0.1:6002" },
    { format = "msgpack", endpoint = "tcp://127.0.0.1:6003" },
    { format = "pyneal" },
    { format = "lsl", name = "eeg" },
]
security = { key = "a.key_secret", clients = ["a.key"] }
notify = [{ url = "http://127.0.0.1:6004/" }]
[streams.named]
"""


def command(*words, status=0, **options):
    line = [sys.executable, "-m", "streamcpd", *map(str, words)]
    env = os.environ | {"COLUMNS": "300", "NO_COLOR": "1", "TERM": "dumb"}
    done = subprocess.run(line, capture_output=True, text=True, env=env, **options)
    assert done.returncode == status, done.stderr
    return done.stdout


def _parameters(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        where = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else place
        yield f"{name}({parameter.name}: {where})"
        # `statistic` is None unless it is given, and that runs "max" too.
        if isinstance(parameter.default, str | float | int) and parameter.name != "statistic":
            yield f"{name}({parameter.name}={parameter.default!r})"


def members(name, thing):
    for member in dir(thing):
        if not member.startswith("_"):
            yield f"{name}.{member}"
            if inspect.ismethod(method := getattr(thing, member)):
                yield from _parameters(f"{name}.{member}", method)


def python_names(folder):
    for module in streamcpd, client, drift, export, features, files:
        for name in module.__all__:
            yield f"{module.__name__}.{name}"
            if name != "AlarmMessage":
                yield from _parameters(name, getattr(module, name))
    x = np.random.default_rng(0).normal(size=(400, 3))
    calibration = streamcpd.calibrate(x)
    np.save(folder / "x.npy", x)
    x[300:] += 9
    monitor, result = streamcpd.Monitor(window=200), streamcpd.detect(x)
    (alarm,) = monitor.push(x)
    pipeline = features.FeaturePipeline(features.Features())
    pipeline.push(x)
    things = [monitor, monitor.status, monitor.settings, alarm, alarm.channel_changes[0], result]
    things += [result.scan, result.dependence, calibration, pipeline, pipeline.position(0)]
    for thing in things:
        yield from members(type(thing).__name__, thing)
    yield from members("Recording", files.open_recording(folder / "x.npy"))
    yield from (f"counts[{key}]" for key in pipeline.counts)
    yield from _keys("to_dict()", result.to_dict())
    own = ("update", "alarm", "feature_names", "drift_detected", "clone", "window", "arl")
    yield from (f"KNNDrift.{name}" for name in own if hasattr(drift.KNNDrift(), name))
    endpoint = f"ipc://{folder}/nobody"
    with client.Producer(endpoint) as producer, client.Subscriber(endpoint) as subscriber:
        yield from members("Producer", producer)
        yield from members("Subscriber", subscriber)


@cache
def flags():
    return list(_flags())


def _flags():
    root = typer.main.get_command(build_app())
    for name, each in {"": root, **root.commands}.items():
        for parameter in each.get_params(typer.Context(each, **root.context_settings)):
            yield from (f"{name} {flag}" for flag in parameter.opts + parameter.secondary_opts)


def _keys(path, value, with_values=False):
    """The path of each key in a JSON document, with the type of its value or the value itself."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _keys(f"{path}.{key}", inner, with_values)
    elif isinstance(value, list) and value and not with_values:
        yield from _keys(f"{path}[]", value[-1])
    elif with_values:
        yield f"{path} = {json.dumps(value)}"
    else:
        yield path
        if isinstance(value, str | int | float):
            yield f"{path}: {'text' if isinstance(value, str) else 'number'}"


def config_keys(folder):
    command("keygen", folder / "a")
    (folder / "all.toml").write_text(EVERY_TABLE)
    settings = json.loads(command("check-config", folder / "all.toml"))
    yield from _keys("security", settings.pop("security"))
    for source in settings.pop("inputs"):
        yield from _keys(f"inputs.{source['format']}", source, with_values=True)
    yield from _keys("notify", settings.pop("notify")[0])
    yield from _keys("", settings, with_values=True)


def assert_kept(old_rows, rows):
    """Later releases may add fields."""
    assert old_rows
    for old, row in zip(old_rows, rows, strict=True):
        assert {key: row[key] for key in old if key in row} == old


def paper_cases():
    """The options under which the result is the paper's test, to the digit."""
    x = np.random.default_rng(5).normal(size=(240, 12))
    x[80:] += 0.9
    x[160:] *= 1.6
    distances = np.linalg.norm(x[:, None] - x, axis=2)
    cases = {name: {"statistic": name} for name in ("max", "weighted", "generalized", "original")}
    cases |= {
        "none": {"dependence": "none"},
        "permutations": {"permutations": 199, "dependence": "none"},
        "distances": {"distances": distances},
        "graph": {"graph": np.argsort(distances, axis=1)[:, 1:4]},
    }
    for name, options in cases.items():
        results = [streamcpd.detect(x, **options)]
        results += [] if name == "permutations" else streamcpd.segment(x, **options)
        yield name, [[r.index, r.statistic, r.threshold, r.p_value, r.effect] for r in results]
