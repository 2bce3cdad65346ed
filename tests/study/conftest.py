import pytest

from tests.support.in_process import run_command


@pytest.fixture
def check(capsys, tmp_path, monkeypatch):
    """Runs `streamcpd check` in this process, in an empty folder and with an empty cache."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return lambda *arguments: run_command(capsys, "check", *arguments, "--jobs=1")
