import sqlite3
import time
from contextlib import closing

import pytest

from streamcpd.basics.errors import RunError
from streamcpd.daemon.storage.journal import Journal

# Format 1 as it lies on users' disks. It must stay readable, so never edit this.
FORMAT_1 = """
CREATE TABLE identity (journal TEXT NOT NULL);
CREATE TABLE alarms (
    id INTEGER PRIMARY KEY, stream TEXT NOT NULL, time REAL NOT NULL, json TEXT NOT NULL);
CREATE TABLE streams (
    stream TEXT PRIMARY KEY, id INTEGER NOT NULL, time REAL NOT NULL, detected_at INTEGER NOT NULL);
INSERT INTO identity VALUES ('0123456789abcdef');
INSERT INTO alarms VALUES (41, 'a', 1.5, '{"id": 41, "stream": "a"}');
INSERT INTO streams VALUES ('a', 41, 1.5, 900);
PRAGMA user_version = 1;
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "alarms.sqlite"


def execute(path, script):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)


def ids(alarms):
    return [alarm["id"] for alarm in alarms]


def test_format_1_is_read(path):
    execute(path, FORMAT_1)
    with closing(Journal(path)) as journal:
        assert journal.last_alarm("a") == (41, 1.5, 900)
        assert journal.append("b", {"detected_at": 5})["journal"] == "0123456789abcdef"
        assert ids(journal.after(0, 10)) == [41, 42]
        assert ids(journal.after(0, 10, "b")) == [42]


def test_ids_go_on_after_everything_was_pruned(path, monkeypatch):
    with closing(Journal(path)) as journal:
        for _ in range(5):
            journal.append("a", {"detected_at": 1})
        journal.prune(max_alarms=2, max_days=1)
        assert ids(journal.after(0, 10)) == [4, 5]
        later = time.time() + 2 * 86_400
        monkeypatch.setattr(time, "time", lambda: later)
        journal.prune(max_alarms=2, max_days=1)
        assert journal.after(0, 10) == []
    with closing(Journal(path)) as journal:
        assert journal.append("a", {"detected_at": 2})["id"] == 6


def test_a_newer_format_is_refused(path):
    execute(path, "PRAGMA user_version = 2")
    with pytest.raises(RunError, match="has format 2"):
        Journal(path)


def test_a_damaged_journal_is_refused_and_left_alone(path):
    path.write_bytes(b"not a database" * 100)
    with pytest.raises(RunError, match="is damaged"):
        Journal(path)
    assert path.read_bytes() == b"not a database" * 100
