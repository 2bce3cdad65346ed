import pytest

from benchmarks.failures.audit import audit
from benchmarks.failures.notifications import Post
from benchmarks.failures.run import run

BEGUN = "a new alarm journal begins, j\na new fault journal begins, f\n"
ROW = {"stream": "a", "muted": False, "run": 1, "run_label": None, "at_seam": False}
ROW |= {"phase": "recording", "channel_numbers": [3], "sample": 400}
ONE, TWO = (ROW | {"journal": "j", "id": n, "sample_time": 4 * n, "seconds": 4 * n} for n in (1, 2))
START = ROW | {"journal": "f", "id": 1, "serial": 1, "event": "fault"}
END = START | {"serial": 2, "event": "fault_ended"}
END |= {"ended": "recovered", "stop_sample": 900, "channels": [3]}
ALL = [ONE, TWO, START, END]


def broken(*, log="", rows=ALL, heard=None, kept=None, notified=None):
    """The promises broken, if one subscriber, the journals or one receiver differ from `rows`."""
    posts = [Post("sound", body, 1, True) for body in notified or rows]
    posts += [Post("failing", body, 1, True) for body in rows]
    cases = audit(BEGUN + log, [rows, heard or rows], kept or rows, posts)[1]
    return {name for name, its in cases.items() if its}


@pytest.mark.slow
@pytest.mark.long
def test_all_is_accounted_for_through_one_failure_of_each_kind(tmp_path):
    figures, cases = run(tmp_path, n_failures=26, seed=0)
    assert {name: its for name, its in cases.items() if its} == {}
    assert figures["Receiver `sound`: alarms"] >= 4


@pytest.mark.parametrize(
    ("given", "promise"),
    [
        ({"heard": [TWO, START, END]}, "Neither delivered nor reported"),
        ({"heard": [ONE, TWO, START]}, "Neither delivered nor reported"),
        ({"heard": [*ALL, TWO]}, "Delivered twice or out of order"),
        ({"kept": [TWO, START, END]}, "Neither in a journal nor reported"),
        ({"notified": [TWO, START, END]}, "Neither notified nor reported"),
        ({"notified": [ONE, TWO, START]}, "Faults with neither an end nor a report"),
        ({"notified": [*ALL, START]}, "Notified too often"),
        ({"notified": [TWO, ONE, START, END]}, "Alarms notified out of order"),
        ({"rows": [START, END, END | {"serial": 3}]}, "Faults that did not end once"),
        ({"rows": [ONE | {"muted": True}]}, "Notified though muted or in set-up"),
        ({"rows": [ONE | {"phase": "setup"}]}, "Notified though muted or in set-up"),
        *(
            (
                {"rows": [ONE, TWO | news]},
                "Runs whose number came again, or whose clock or label moved",
            )
            for news in ({"seconds": 1}, {"run": 0}, {"run_label": "other"})
        ),
    ],
)
def test_the_audit_notices(given, promise):
    assert broken(**given) == {promise}


def test_a_report_explains_only_what_it_names():
    log = "notify sound gives up on alarm 1: it answered 400\n"
    assert broken() == broken(log=log, notified=[TWO, START, END]) == set()
    assert broken(log=log, notified=[ONE, START, END]) == {"Neither notified nor reported"}
    log = "a new alarm journal begins, k\n"
    assert broken(log=log, notified=[ONE, START, END]) == set()
    assert broken(log=log, notified=[TWO, START, END]) == {"Neither notified nor reported"}


@pytest.mark.parametrize(
    ("news", "is_excused"),
    [({}, True), ({"channels": [4]}, False), ({"run": 2}, False), ({"ended": "cut short"}, False)],
)
def test_only_an_alarm_at_the_mending_of_its_own_channel_may_go_untold(news, is_excused):
    end = END | news
    found = broken(rows=[ONE | {"sample": 900}, TWO, START, end], notified=[TWO, START, end])
    assert found == (set() if is_excused else {"Neither notified nor reported"})
