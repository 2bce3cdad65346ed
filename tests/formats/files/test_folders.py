"""Folders that hold more than the rig wrote."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from streamcpd.formats.files import open_recording
from tests.support import paused, recorders
from tests.support.recordings import all_samples

pytestmark = pytest.mark.slow
X = np.random.default_rng(0).normal(size=(2048, 4))
_APPLE_DOUBLE = b"\0\5\x16\7\0\2\0\0Mac OS X        ".ljust(4096, b"\0")


def as_macos_leaves_it(folder):
    """With a companion beside each file, and the whole recording once more in its bin."""
    paths = list(folder.rglob("*"))
    shutil.copytree(folder, copy := folder.with_name("copy"))
    copy.rename(folder / ".Trashes")
    for path in paths:
        path.with_name(f"._{path.name}").write_bytes(_APPLE_DOUBLE)


def read(path):
    recording = open_recording(path)
    return all_samples(recording, 500).tolist(), recording.channel_names, recording.notes


@pytest.mark.parametrize("name", paused.FORMATS)
def test_hidden_files_change_nothing(tmp_path, name):
    kind = paused.FORMATS[name]
    half = -(-200 // kind.block) * kind.block
    x = np.random.default_rng(0).normal(size=(2 * half, 4))
    (folder := tmp_path / "rig").mkdir()
    path = kind.write(folder, paused.Signal(x, 0, kind.rate_hz))
    is_of_folder = any(folder.rglob("*.meta")) or any(folder.rglob("*.oebin"))
    paths = [path, folder] if is_of_folder else [path]
    before = list(map(read, paths))
    as_macos_leaves_it(folder)
    assert list(map(read, paths)) == before


def test_hidden_files_are_no_channels_of_intan(tmp_path, monkeypatch):
    np.save(tmp_path / "x.npy", counts := (100 * X).astype(np.int16))
    place = {"path": tmp_path / "rig", "samples": tmp_path / "x.npy", "rate": 20_000}
    recorders.IntanFolder(per_channel=True, **place).write(len(X))
    for other in "aux-A-AUX1", "vdd-A-VDD1", "board-ANALOG-IN-1", "board-DIGITAL-IN-01":
        (tmp_path / "rig" / f"{other}.dat").write_bytes(bytes(2 * len(X)))
    as_macos_leaves_it(tmp_path / "rig")
    assert all_samples(open_recording(tmp_path / "rig"), 500) == pytest.approx(0.195 * counts)
    monkeypatch.setattr(Path, "symlink_to", refuse_links)
    assert "to the temporary folder" in open_recording(tmp_path / "rig").notes[0]


def refuse_links(*_):
    raise OSError("A required privilege is not held by the client")


def test_neuralynx_parts_are_read_where_they_lie(tmp_path, monkeypatch):
    paused.neuralynx(tmp_path, paused.Signal(X, 40))
    whole = all_samples(open_recording(tmp_path), 500)
    for file in list(tmp_path.iterdir()):
        content, cut = file.read_bytes(), (1 << 14) + 2 * 1044
        file.write_bytes(content[:cut])
        file.with_stem(f"{file.stem}_0001").write_bytes(content[: 1 << 14] + content[cut:])
    monkeypatch.setattr(Path, "symlink_to", refuse_links)
    monkeypatch.setattr(shutil, "copyfile", refuse_links)
    assert np.array_equal(all_samples(open_recording(tmp_path), 500), whole)


def test_a_copy_of_a_neuralynx_channel_is_read_only_if_it_is_named(tmp_path):
    paused.neuralynx(tmp_path, paused.Signal(X, 0))
    whole = all_samples(open_recording(tmp_path), 500)
    (other := tmp_path / ".other").mkdir()
    paused.neuralynx(other, paused.Signal(-X, 0))
    (other / "E1.ncs").rename(tmp_path / "E1_inverted.ncs")
    for name, sign, left_out in ("", 1, "E1_inverted"), ("E1_inverted.ncs", -1, "E1"):
        recording = open_recording(tmp_path / name)
        assert all_samples(recording, 500) == pytest.approx(whole * [1, sign, 1, 1])
        assert f"left out '{left_out}.ncs'" in recording.notes[0]
