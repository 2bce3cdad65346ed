"""Follows docs/tutorial.md, and holds each command to the output that the page shows.

With STREAMCPD_DRAW_MANUAL=1 it also draws the page's pictures anew.
"""

import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from tests.support.browser import Page, open_browser
from tests.support.daemons import wait_until

pytestmark = pytest.mark.long  # the visit is played at a rig's pace

ROOT = Path(__file__).parents[1]
STEP = re.compile(r"```sh\n([^`]*)```\n\n```text\n([^`]*)```")
DEFAULT_PLACES = {
    "input": "tcp://127.0.0.1:5570",
    "publish": "tcp://127.0.0.1:5571",
    "http": "127.0.0.1:9570",
}


def on_free_ports(commands, daemon):
    commands = commands.replace("replay ", f"replay --to {daemon.input} ")
    return re.sub(
        r"streamcpd (ack|alarms|states|ready|runs|start-run|end-run)",
        rf"\g<0> --http {daemon.http}",
        commands,
    )


def assert_shows(output, shown, daemon):
    """Line by line. An ellipsis stands for any text, and tiny p-values differ between machines."""
    for name, default in DEFAULT_PLACES.items():
        output = output.replace(getattr(daemon, name), default)

    def words(text):
        return [" ".join(line.split()) for line in re.sub(r"[\d.]+e-\d+", "p", text).splitlines()]

    for line in words(shown):
        pattern = ".*".join(map(re.escape, line.split("…")))
        assert any(re.fullmatch(pattern, each) for each in words(output)), f"{line}\n{output}"


class Terminal:
    """One shell for all steps, since one of them leaves a command running."""

    def __init__(self, folder):
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        self._shell = subprocess.Popen(
            ["bash", "-e"],
            cwd=folder,
            env=os.environ | {"PATH": path, "COLUMNS": "100"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            process_group=0,
        )

    def run(self, commands):
        print(f"{commands}echo DONE", file=self._shell.stdin, flush=True)
        output = ""
        while (line := self._shell.stdout.readline()) != "DONE\n":
            assert line, f"{commands} failed:\n{output}"
            output += line
        return output

    def close(self):
        with self._shell:
            os.killpg(self._shell.pid, signal.SIGKILL)


def draw(page, daemon, commands, folder):
    """Takes the pictures that follow these commands on the page."""

    def save(name):
        page.browser.execute_script("scrollTo(0, 0)")
        page.browser.save_screenshot(ROOT / "docs" / f"{name}.png")

    def is_half_set_up():
        counts = daemon.stream("eeg")["channel_counts"]
        return counts["sound"] >= 8 and counts["faulty"]

    if "start-run" in commands:
        shutil.copy(folder / "session.png", ROOT / "docs" / "tutorial-detect.png")
        page.resize(1100, 720)
        page.open(daemon, "rig", stream="eeg")
        wait_until(is_half_set_up, "half of the electrodes")
        page.wait_for("#legend", "sound")
        save("tutorial-setup")
    elif "streamcpd ready" in commands:
        wait_until(lambda: "T8 went flat" in page.text("#events"), "the fault", timeout=120)
        page.click("#map [data-state=faulty]")
        page.plot("#trace")
        save("status")
        page.resize(1100, 900)
        page.open(daemon, "alarms/2")
        page.plot("#traces")
        save("alarm")
    elif "end-run" in commands:
        page.open(daemon, "report", stream="eeg", run=1)
        save("tutorial-report")


def test_the_tutorial_does_what_it_shows(daemon, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    text = (ROOT / "docs" / "tutorial.md").read_text("utf-8")
    steps = STEP.findall(text)
    assert len(steps) == text.count("```sh") - 1  # all but the installation

    with ExitStack() as stack:
        terminal, page = stack.enter_context(closing(Terminal(tmp_path))), None
        if os.environ.get("STREAMCPD_DRAW_MANUAL"):
            page = Page(stack.enter_context(open_browser("--hide-scrollbars")))
        for commands, shown in steps:
            if commands == "streamcpd run --config rig.toml\n":
                daemon.start((tmp_path / "rig.toml").read_text()).wait_for_log("ready: ")
                output = daemon.log
            else:
                output = terminal.run(on_free_ports(commands, daemon))
            assert_shows(output, shown, daemon)
            if page:
                draw(page, daemon, commands, tmp_path)

    assert (tmp_path / "session.png").read_bytes().startswith(b"\x89PNG")
