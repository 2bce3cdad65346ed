"""For check-lowest.sh: lists the lowest admitted versions, or uses each optional one."""

import json
import subprocess
import sys
import tomllib
from pathlib import Path

_FOR_DEVELOPERS = ("test", "dev", "peers")


def requirements() -> None:
    project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    wanted = [line for name in extras if name not in _FOR_DEVELOPERS for line in extras[name]]
    for line in project["dependencies"] + wanted:
        if not line.startswith("streamcpd"):
            assert ">=" in line, f"{line} has no lower bound"
            print(line.replace(">=", "=="))


def command(*words: str) -> str:
    return subprocess.check_output([sys.executable, "-m", "streamcpd", *words], text=True)


def use() -> None:
    import distributed
    import edfio
    import nibabel
    import numpy as np
    import pydicom
    import pylsl

    from streamcpd.drift import KNNDrift
    from streamcpd.export import to_dataframe
    from streamcpd.study.cache import usual_folder

    assert "streamcpd" in usual_folder().parts
    assert "--alpha" in command("detect", "--help")
    x = np.random.default_rng(0).normal(size=(400, 8))
    x[300:, 2] += 9
    edfio.Edf([edfio.EdfSignal(channel, 100) for channel in x.T]).write("x.edf")
    nibabel.save(nibabel.Nifti1Image(x.T.reshape(2, 2, 2, -1), np.eye(4)), "x.nii")
    sys.path.append(str(Path(__file__).parents[1]))
    from tests.support import scanner
    from tests.support.writers import WRITERS

    others = ["a.nwb", "a.h5", "a.xdf", "a_raw.fif", "a.rhd", "a.tif", "a.parquet", "a.xlsx"]
    for name in others:
        WRITERS[name](Path(name), x[:360])
    found = [
        json.loads(line)["index"] for line in command("detect", *others, "--json").splitlines()
    ]
    assert found == [300] * len(others)
    Path("scan").mkdir()
    for number, volume in enumerate(1000 + 100 * x.reshape(-1, 2, 2, 2)):
        Path(f"scan/{number}.dcm").write_bytes(*scanner.enhanced(volume, number))
    assert json.loads(command("detect", "scan", "--json"))["index"] == 300
    for syntax in pydicom.uid.JPEGLosslessSV1, pydicom.uid.JPEG2000Lossless:
        assert "pylibjpeg" in pydicom.pixels.get_decoder(syntax).available_plugins
    files = ["x.edf", "x.nii"]
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=1, **options) as cluster:
        flags = "--json", "--plot", "plots", "--scheduler", cluster.scheduler_address
        found = [
            json.loads(line)["index"] for line in command("detect", *files, *flags).splitlines()
        ]
    assert found == [300] * len(files) and len(list(Path("plots").iterdir())) == len(files)
    detector = KNNDrift(window=200).clone()
    for record in x:
        detector.update(record)
    assert detector.alarm.index == 300
    assert list(to_dataframe(detector.alarm)["index"]) == [300]
    Path("a.toml").write_text('[[notify]]\nurl = "json://127.0.0.1:9/"')
    assert "json://(hidden)" in command("check-config", "a.toml")
    assert hasattr(pylsl.StreamInfo, "get_channel_labels")


if __name__ == "__main__":
    {"requirements": requirements, "use": use}[sys.argv[1]]()
