"""Counts, filters, exports and verdicts, on a journal that is longer than one answer."""

import json
import sqlite3
import time
from contextlib import closing
from datetime import date
from functools import partial
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

from streamcpd.daemon.store import journal_file
from streamcpd.daemon.store.journal_file import LastRow, Row
from tests.support.daemons import QUICK_TOML, DaemonUnderTest, steps
from tests.support.in_process import run_command

RELEASED = Path(__file__).parents[2] / "release" / "stored-67d0dc6" / "alarms.json"
IDENTITY, DAY = "0123456789abcdef", 86_400
LONG_AGO = time.time() - 3 * DAY


def write_journal(daemon, places):
    """`places` has the stream, run and time of each alarm."""
    model = json.loads(RELEASED.read_text())[1] | {"journal": IDENTITY}
    del model["extract"]
    rows = [
        Row.of(model | {"id": number, "stream": stream, "run": run, "time": raised})
        for number, (stream, run, raised) in enumerate(places, 1)
    ]
    daemon.state_dir.mkdir()
    last = {row.stream: LastRow(row.id, row.time) for row in rows}
    journal_file.create(daemon.state_dir / "alarms.sqlite", IDENTITY, rows, last)


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    with DaemonUnderTest(tmp_path_factory.mktemp("lab")) as daemon:
        places = [("busy", 1, LONG_AGO)] * 10_001 + [("busy", 2, LONG_AGO + DAY)] * 41
        write_journal(daemon, places + [("other", 1, LONG_AGO)] * 5)
        yield daemon.start(f"{QUICK_TOML}[streams.busy]\n[streams.other]")


@pytest.fixture
def command(lab, capsys):
    return lambda *words: run_command(capsys, *words, f"--http={lab.http}")


@pytest.mark.long
def test_filters_come_before_the_limit_and_exports_are_whole(lab, command):
    late = list(range(10_002, 10_043))
    for query in "stream=busy&run=2", f"day={date.fromtimestamp(LONG_AGO + DAY)}":
        assert [alarm["id"] for alarm in lab.json(f"/alarms?{query}")] == late
    table = lab.get("/alarms?stream=busy&format=csv")[1].splitlines()
    assert len(table) == 1 + 10_042 and table[-1].startswith("10042,busy,2,")
    assert len(command("alarms", "--stream=busy").out.splitlines()) == 10_042

    with build_opener(ProxyHandler({})).open(f"http://{lab.http}/alarms?stream=busy") as answer:
        first, link = json.load(answer), answer.headers["Link"]
    rest = lab.json("/" + link.removeprefix("<").removesuffix('>; rel="next"'))
    assert [alarm["id"] for alarm in first + rest] == list(range(1, 10_043))


@pytest.mark.parametrize("query", ["day=monday", "status=old", "run=-1", "colour=red"])
def test_a_wrong_filter_is_named(lab, query):
    for route in "/alarms", "/faults", "/list.json":
        status, words = lab.get(f"{route}?{query}")
        assert status == 400 and query.partition("=")[0] in words


@pytest.mark.parametrize("query", [f"run={10**30}", f"skip={10**30}", "since=inf", "stream=%FF"])
def test_a_filter_beyond_all_rows_finds_none(lab, query):
    assert lab.json(f"/list.json?{query}")["items"] == []


def test_counts_are_true_and_all_means_all(lab, command):
    assert lab.metric("alarms_unacknowledged", stream="busy") == 10_042
    some = command("ack", 3, 99_999, 4, "--real", "--note=kept")
    assert some.status == 2 and "99999" in some.err and "alarm 4 is marked real" in some.out
    assert lab.stream("busy")["unacknowledged"] == 10_040
    assert command("ack", "--stream=busy").status == command("ack", 1, "--all").status == 2

    assert command("ack", "--all", "--stream=busy", "--run=2", "--false").out.startswith("41 new")
    assert command("ack", "--all", "--stream=busy", "--note=seen").out.startswith("9999 new")
    assert lab.stream("busy")["unacknowledged"] == 0
    assert [alarm["review"]["note"] for alarm in lab.json("/alarms?status=real")] == ["kept"] * 2
    counts = lab.json("/list.json?stream=busy&status=false")["counts"]
    assert (counts["alarm"]["all"], counts["alarm"]["new"]) == (41, 0)
    assert lab.json("/alarms?stream=other&status=new")


def test_an_acknowledgement_of_many_is_undone_but_for_later_verdicts(lab):
    def review(**body):
        status, answer = lab.post("/alarms/review", body)
        return json.loads(answer) if status == 200 else status

    new = [alarm["id"] for alarm in lab.json("/alarms?stream=other&status=new")]
    assert review(stream="other", through=new[2]) == {"marked": 3, "ids": new[:3]}
    lab.post(f"/alarms/{new[0]}/review", {"verdict": "false"})
    lab.post(f"/alarms/{new[1]}/review", {"note": "seen"})
    assert review(stream="other", verdict="new") == 400
    assert review(verdict="new", ids=new[:3]) == {"marked": 1, "ids": [new[2]]}
    (status,) = lab.json("/status?stream=other")["streams"]
    assert status["unacknowledged"] == len(new) - 2


def test_an_export_is_described_and_replaces_no_file(command, tmp_path):
    events = tmp_path / "sub-01_events.tsv"
    export = partial(command, "alarms", "--stream=other", "--format=bids", f"--output={events}")
    assert export().status == 0
    header, *rows = events.read_text().splitlines()
    described = json.loads(events.with_suffix(".json").read_text())
    assert len(rows) == 5 and list(described) == header.split("\t")[2:]
    events.write_text("the lab's own")
    assert "exists" in export().err and events.read_text() == "the lab's own"


def test_a_program_that_reads_the_journal_holds_up_no_verdict(lab):
    file = lab.state_dir / "alarms.sqlite"
    with closing(sqlite3.connect(file)) as browser:
        rows = browser.execute("SELECT id FROM alarms")
        assert rows.fetchone() == (1,)
        assert lab.post("/alarms/10047/review", {"note": "meanwhile"})[0] == 200
    with closing(sqlite3.connect(file)) as later:
        assert (
            "meanwhile" in later.execute("SELECT json FROM alarms WHERE id = 10047").fetchone()[0]
        )
    assert lab.metric("alarms_lost_total") == lab.metric("journal_failing") == 0


@pytest.mark.long
def test_a_clock_that_is_years_ahead_prunes_nothing_and_the_page_follows_retention(daemon):
    """To the daemon, the clock has jumped by two years since these alarms."""
    write_journal(daemon, [("default", 1, time.time() - 730 * DAY)] * 30)
    daemon.start(QUICK_TOML).wait_for_log("no alarm is pruned for that")
    daemon.feed(steps(1))  # an alarm with the wrong time must not make that time credible
    daemon.stop()
    daemon.start(f"retention = {{ alarms = 10 }}\n{QUICK_TOML}")
    daemon.wait_for_log("alarms 1 to 21 leave the journal")
    assert daemon.alarms() == daemon.stream()["alarms"] and len(daemon.alarms()) == 10
    assert daemon.stream()["unacknowledged"] == 10


def test_alarms_leave_by_their_age(daemon):
    write_journal(daemon, [("default", 1, time.time() - age * DAY) for age in (400, 366, 300, 1)])
    daemon.start(QUICK_TOML).wait_for_log("alarms 1 to 2 leave the journal")
    assert [alarm["id"] for alarm in daemon.alarms()] == [3, 4]
