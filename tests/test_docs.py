import doctest
import importlib
import re
import shlex
from pathlib import Path

import pytest
from typer.main import get_command

from benchmarks.rig_faults.planted import PLANTS
from scripts import commands_page
from streamcpd.cli import build_app
from streamcpd.daemon.settings.loading import load_config
from streamcpd.faults.causes import CAUSE_NAMES, Floors
from streamcpd.features.state import COUNTS
from streamcpd.wire.sockets import create_key_files

ROOT = Path(__file__).parents[1]
PAGES = {
    str(page.relative_to(ROOT)): page
    for pattern in ("README.md", "CHANGELOG.md", "docs/**/*.md", "benchmarks/**/*.md")
    for page in ROOT.glob(pattern)
}


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", PAGES[page].read_text("utf-8"), re.DOTALL)


def anchor_of(heading):
    return re.sub(r"\]\(.*?\)|[^\w -]", "", heading).lower().replace(" ", "-")


def exists(file, anchor):
    if not anchor or not file.exists():
        return file.exists()
    return anchor in map(anchor_of, re.findall(r"^#+ (.*)", file.read_text("utf-8"), re.MULTILINE))


def pages_with(language):
    return [page for page in sorted(PAGES) if examples(page, language)]


# The clients' example waits for a daemon; its twins in examples/ are run with one. The tutorial on
# a study has a test of its own.
@pytest.mark.parametrize(
    "page", [p for p in pages_with("python") if "protocol" not in p and "tutorial" not in p]
)
def test_the_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sensors.csv").write_text("a,b\n1,5\n3,2\n2,4\n")
    names = {}
    for code in examples(page, "python"):
        exec(code, names)


@pytest.mark.parametrize(
    "module",
    [
        "api.changes",
        "detection.online.monitor",
        "drift",
        "api.faults",
    ],
)
def test_the_docstring_examples_run(module):
    result = doctest.testmod(importlib.import_module(f"streamcpd.{module}"))
    assert result.attempted > 0 and result.failed == 0


@pytest.mark.parametrize("page", pages_with("toml"))
def test_the_config_examples_load(page, tmp_path):
    for name in "daemon", "rig":
        create_key_files(tmp_path / name)
    (tmp_path / "empty.toml").touch()
    for text in examples(page, "toml"):
        (tmp_path / "example.toml").write_text(text)
        assert load_config(tmp_path / "example.toml") != load_config(tmp_path / "empty.toml")


@pytest.mark.parametrize("page", pages_with("sh"))
def test_the_commands_and_their_flags_exist(page):
    commands = get_command(build_app()).commands
    for line in "".join(examples(page, "sh")).splitlines():
        words = shlex.split(line, comments=True)
        if words[:1] == ["streamcpd"]:
            flags = {
                flag
                for option in commands[words[1]].params
                for flag in (*option.opts, *option.secondary_opts)
            }
            assert {word for word in words if word.startswith("--")} <= flags, line
        elif words[:2] == ["python", "-m"]:
            assert importlib.util.find_spec(words[2]), line


@pytest.mark.parametrize("page", sorted(PAGES))
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)]+)\)", PAGES[page].read_text("utf-8")):
        name, _, anchor = target.partition("#")
        assert exists(PAGES[page].parent / name if name else PAGES[page], anchor), target


@pytest.mark.parametrize("folder", ["streamcpd", "config", "systemd", "examples"])
def test_the_pages_that_the_product_names_exist(folder):
    """A placeholder in braces, in the name of a fault's page, stands for every cause."""
    files = (file for file in (ROOT / folder).rglob("*.*") if "__pycache__" not in file.parts)
    text = "\n".join(file.read_text("utf-8", "replace") for file in files)
    named = set(re.findall(r"\b(docs/(?:[\w/-]|\$?\{+[^}]*\}+)+\.md)(?:#([\w-]+))?", text))
    assert named
    for name, anchor in named:
        for each in {re.sub(r"(?<=faults/)\$?\{.*\}", cause, name) for cause in CAUSE_NAMES}:
            assert exists(ROOT / each, anchor), f"{each}#{anchor}"


def test_the_reference_of_the_commands_is_current():
    is_current = commands_page.PAGE.read_text("utf-8") == commands_page.page()
    assert is_current, "docs/commands.md is out of date. Run: python -m scripts.commands_page"


def test_the_reference_of_the_commands_has_every_flag():
    page = commands_page.page()
    sections = dict(re.findall(r"^## (.*?)\n(.*?)(?=^## |\Z)", page, re.MULTILINE | re.DOTALL))
    for name, command in get_command(build_app()).commands.items():
        for option in (each for each in command.params if each.param_type_name == "option"):
            text = sections[name] + sections.get(option.rich_help_panel, "")
            assert re.search(rf"`{option.opts[0]}[ /`]", text), (name, option.opts)


def test_each_cause_has_its_page_and_picture_and_its_floor_is_listed():
    assert {page.stem for page in ROOT.glob("docs/faults/*.md")} == set(CAUSE_NAMES)
    index = PAGES["docs/faults.md"].read_text("utf-8")
    rows = re.findall(r"^\| \[`(\w+)`\]\(faults/\1\.md\) \|\D*([\d.]+)", index, re.MULTILINE)
    floors = [(cause, getattr(Floors(), cause)) for cause in CAUSE_NAMES]
    assert [(cause, float(floor)) for cause, floor in rows] == floors
    for cause in PLANTS:
        assert f"]({cause}.png)" in PAGES[f"docs/faults/{cause}.md"].read_text("utf-8")


def test_every_feature_count_is_documented():
    page = PAGES["docs/features.md"].read_text("utf-8")
    assert [key for key in COUNTS if f"`{key}`" not in page] == []
