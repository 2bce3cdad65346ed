import os
import resource
import shutil
import sqlite3
import time
from contextlib import closing, contextmanager

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamcpd.daemon.selection import Selection
from streamcpd.daemon.store import journal_file
from streamcpd.daemon.store.journal import Journal
from streamcpd.daemon.store.state_dir import StateDir
from streamcpd.errors import RunError
from tests.support.desk import a_fault

# The formats as they lie on users' disks. They must stay readable, so never edit these.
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
FORMAT_2 = """
CREATE TABLE identity (journal TEXT NOT NULL);
CREATE TABLE alarms (id INTEGER PRIMARY KEY, stream TEXT NOT NULL, time REAL NOT NULL,
    json TEXT NOT NULL, checksum TEXT NOT NULL);
CREATE TABLE streams (stream TEXT PRIMARY KEY, id INTEGER NOT NULL, time REAL NOT NULL,
    detected_at INTEGER NOT NULL, checksum TEXT NOT NULL);
INSERT INTO identity VALUES ('0123456789abcdef');
INSERT INTO alarms VALUES (41, 'a', 1.5, '{"id": 41, "stream": "a"}', '6b07052d');
INSERT INTO streams VALUES ('a', 41, 1.5, 900, '64ae1579');
PRAGMA user_version = 2;
"""


@pytest.fixture
def path(tmp_path):
    return tmp_path / "alarms.sqlite"


def execute(path, script):
    with closing(sqlite3.connect(path)) as database:
        database.executescript(script)


def ids(alarms):
    return [alarm["id"] for alarm in alarms]


@contextmanager
def opened(path):
    with (
        closing(StateDir(path.parent)) as state_dir,
        closing(Journal(state_dir, "alarm")) as journal,
    ):
        yield journal


def filled(path, n=40):
    with opened(path) as journal:
        return [
            journal.append("ab"[i % 2], {"detected_at": i, "note": "x" * 900}) for i in range(n)
        ]


def test_format_1_is_read(path):
    execute(path, FORMAT_1)
    for newest in 42, 43:
        with opened(path) as journal:
            assert journal.last_row("a") == (41, 1.5, 900)
            assert journal.append("b", {"detected_at": 5})["journal"] == "0123456789abcdef"
            assert ids(journal.after(0, 10)) == list(range(41, newest + 1))
            assert ids(journal.after(41, 1)) == [42]
            assert (journal.lost, journal.repairs) == (0, 0)


def test_format_2_is_read(path):
    execute(path, FORMAT_2)
    with opened(path) as journal:
        assert journal.after(0, 10) == [{"id": 41, "stream": "a"}]
        assert (journal.last_row("a"), journal.repairs) == ((41, 1.5, 900), 0)


def test_ids_go_on_after_everything_was_pruned(path):
    with opened(path) as journal:
        for _ in range(5):
            journal.append("a", {"detected_at": 1})
        journal.prune(most_rows=2, oldest_time=0)
        assert ids(journal.after(0, 10)) == [4, 5]
        journal.prune(most_rows=2, oldest_time=time.time() + 1)
        assert journal.after(0, 10) == []
    with opened(path) as journal:
        assert journal.append("a", {"detected_at": 2})["id"] == 6
        path.unlink()
        journal.maintain()
        assert (journal.repairs, journal.lost) == (1, 0)  # what was pruned is not lost


def test_a_newer_format_is_refused(path):
    execute(path, "PRAGMA user_version = 3")
    with pytest.raises(RunError, match="has format 3"), opened(path):
        pass


def test_a_damaged_journal_is_set_aside_and_its_ids_stay_used(path):
    filled(path, 3)
    path.write_bytes(b"not a database" * 100)
    with opened(path) as journal:
        assert (journal.lost, journal.append("a", {"detected_at": 9})["id"]) == (3, 4)
    (aside,) = path.parent.glob("alarms.damaged-*")
    assert aside.read_bytes() == b"not a database" * 100


@contextmanager
def failing_writes():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_write_that_was_cut_short_and_cannot_be_undone_does_not_stop_a_start(path, tmp_path):
    alarms, killed = filled(path), tmp_path / "killed"
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA cache_size = 1")  # so that the file is written before the commit
        database.execute("INSERT INTO identity VALUES (zeroblob(1000000))")
        shutil.copytree(tmp_path, killed)
    with closing(StateDir(killed)) as state_dir:
        with failing_writes():
            journal = Journal(state_dir, "alarm")
            alarms.append(journal.append("a", {"detected_at": 10_000}))
        with closing(journal):
            assert (alarms[-1]["id"], alarms[-1]["journalled"]) == (41, False)
            journal.maintain()
            assert (journal.failing, journal.lost) == (False, 0)
    with opened(killed / path.name) as journal:
        assert list(journal.read(ids(alarms))) == alarms


def test_alarms_older_than_those_in_memory_are_read_from_the_file(path, monkeypatch):
    monkeypatch.setattr("streamcpd.daemon.store.journal._IN_MEMORY", 5)
    alarms = filled(path)
    with opened(path) as journal:
        assert journal.after(0, 99) == alarms
        path.unlink()
        journal.maintain()
    with opened(path) as journal:
        assert journal.after(3, 99) == alarms[3:]


@pytest.mark.parametrize("harm", [None, "index", "journal"])
def test_a_start_reads_every_row_only_if_the_files_are_not_as_they_were_left(
    path, monkeypatch, harm
):
    filled(path)
    with opened(path) as journal:
        journal.amend([4], lambda row: row | {"review": {"verdict": "real"}})
        journal.prune(most_rows=38, oldest_time=0)
    if harm == "index":
        (index := path.with_suffix(".index")).write_bytes(index.read_bytes()[:-1] + b"x")
    if harm == "journal":
        os.utime(path, (0, 0))
    read, facts_in = [], journal_file._facts_in
    monkeypatch.setattr(journal_file, "_facts_in", lambda *row: read.append(row) or facts_in(*row))
    with opened(path) as journal:
        assert journal.index.select(Selection(stream="b", status="new")).ids.tolist() == [
            *range(6, 41, 2)
        ]
        assert ids(journal.read([2, 37, 39])) == [37, 39]
    assert len(read) == (38 if harm else 0)


def test_damage_that_leaves_no_trace_on_the_file_is_mended_once_it_is_read(path, monkeypatch):
    monkeypatch.setattr("streamcpd.daemon.store.journal._IN_MEMORY", 5)
    monkeypatch.setattr(journal_file.JournalFile, "_stamp", lambda _: (1,))
    filled(path)
    path.write_bytes(path.read_bytes().replace(b'"detected_at": 2,', b'"detected_at": 3,'))
    with opened(path) as journal:
        assert (journal.repairs, list(journal.read([3]))) == (0, [])
        journal.maintain()
        assert (journal.repairs, journal.lost) == (1, 1)


def test_open_faults_and_the_latest_ended_ones_are_known_after_a_start(desk):
    desk.record(a_fault())
    for _ in range(25):
        desk.end(desk.record(a_fault()))
    before = desk.logs.faults.latest("a")
    desk.restart()
    assert (desk.logs.faults.latest("a"), len(before)) == (before, 21)
    assert [fault.id for fault in desk.logs.faults.open("a")] == [1]


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    path = tmp_path_factory.mktemp("sound") / "alarms.sqlite"
    alarms, content = filled(path), path.read_bytes()
    used = [at for at, byte in enumerate(content) if byte and byte != ord("x")]
    return lambda: (alarms, content, used)  # or hypothesis would print all that for each example


@settings(derandomize=True, deadline=None, max_examples=120)
@given(st.data())
def test_one_flipped_byte_costs_one_alarm_at_most(sound, tmp_path_factory, data):
    alarms, content, used = sound()
    at = data.draw(st.integers(0, len(used) - 1).map(used.__getitem__) | st.integers(0, 120))
    flipped = bytearray(content)
    flipped[at] ^= data.draw(st.sampled_from([1, 0x80, 0xFF]))
    path = tmp_path_factory.mktemp("flipped") / "alarms.sqlite"
    path.write_bytes(flipped)
    with opened(path) as journal:
        left = journal.after(0, 99)
        assert [alarm for alarm in alarms if alarm in left] == left
        assert len(left) >= len(alarms) - 1
        new = journal.append("a", {"detected_at": 99})
        assert (new["id"], new["journal"], journal.failing) == (41, alarms[0]["journal"], False)


def test_a_long_fault_is_among_the_latest_once_it_has_ended(desk):
    long = desk.record(a_fault())
    for number in range(2, 30):
        desk.end(desk.record(a_fault(number=number)))
    desk.end(long)
    assert long.id in [each.id for each in desk.recorder.logs.faults.latest("a")]


@pytest.mark.parametrize("kept_share", [0, 0.8])
def test_a_damaged_file_that_a_full_disk_keeps_in_place_holds_up_no_reader(path, kept_share):
    filled(path)
    os.truncate(path, int(kept_share * path.stat().st_size))
    with closing(StateDir(path.parent)) as state_dir:
        with failing_writes():
            journal = Journal(state_dir, "alarm")
            new = journal.append("a", {"detected_at": 10_000})
            meanwhile = journal.after(0, 99)
            assert list(journal.read(range(1, 42))) == meanwhile
        with closing(journal):
            journal.maintain()
            assert meanwhile == journal.after(0, 99)
    assert meanwhile[-1] == new
    assert (len(meanwhile) > 1) == (kept_share > 0)
