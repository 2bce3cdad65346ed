"""Follows docs/tutorial-study.md, with its Python in a real notebook.

With STREAMCPD_DRAW_MANUAL=1 it also draws the page's picture anew.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.browser import open_browser

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "tutorial-study.md").read_text("utf-8")
STEP = re.compile(r"```sh\n([^`]*)```\n\n```text\n([^`]*)```")

pytestmark = pytest.mark.long


def follow(steps, folder):
    """An ellipsis in what the page shows stands for any text."""
    for commands, shown in steps:
        output = subprocess.run(
            ["bash", "-ec", commands],
            cwd=folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            check=True,
        ).stdout
        lines = [" ".join(line.split()) for line in output.splitlines()]
        for line in shown.splitlines():
            pattern = ".*".join(map(re.escape, " ".join(line.split()).split("…")))
            assert any(re.fullmatch(pattern, each) for each in lines), f"{line}\n{output}"


def shown_in_a_notebook(cells, folder):
    import nbclient
    import nbformat

    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": folder}}).execute()
    return [[output.get("data") for output in cell.outputs] for cell in notebook.cells]


def draw(report):
    with open_browser() as browser:
        size = {"width": 1000, "height": 1760, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
        browser.execute_cdp_cmd("Emulation.setScrollbarsHidden", {"hidden": True})
        browser.get(report.as_uri())
        browser.save_screenshot(ROOT / "docs" / "tutorial-study.png")


def test_the_tutorial_does_what_it_shows(tmp_path, monkeypatch):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    *before, marking = STEP.findall(PAGE)
    assert len(before) + 1 == PAGE.count("```sh")
    follow(before, tmp_path)
    cells = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)
    [study], [channels], [faults], [changes] = shown_in_a_notebook(cells, tmp_path)
    assert "Leave out T8." in study["text/html"] and "T8 went flat" in changes["text/html"]
    assert "image/png" in channels and "image/png" in faults
    follow([marking], tmp_path)
    if os.environ.get("STREAMCPD_DRAW_MANUAL"):
        draw(tmp_path / "study.html")
