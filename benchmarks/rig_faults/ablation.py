"""What each check buys: the planted faults that are no longer named once it is left out.

Only the trials in which a check began a fault are run again without it.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from unittest import mock

from benchmarks.report import on_all_cores, print_table
from benchmarks.rig_faults.trials import Outcome, Trial, kinds_of, outcome_of, sounds_of, untouched
from streamcpd.faults.signals.checks import CHECKS
from streamcpd.faults.signals.panel import Coverage
from streamcpd.faults.signals.tracker import Tracker

_SETS = (
    ("sudden", "eeg"),
    ("sudden", "probe"),
    ("unforeseen", "eeg"),
    ("alone", "one rig"),
    ("after others", "one rig"),
    ("alone", "probe"),
)


@contextmanager
def _noting_onsets(names: set[str]) -> Iterator[None]:
    begin = Tracker._begin

    def noted(tracker: Tracker, *arguments: object) -> object:
        names.add(tracker.check.name)
        return begin(tracker, *arguments)

    with mock.patch.object(Tracker, "_begin", noted):
        yield


def _without(name: str, trial: Trial) -> Outcome:
    applies = Coverage.applies
    with mock.patch.object(
        Coverage, "applies", lambda self, check: applies(self, check) & (check.name != name)
    ):
        return outcome_of(trial)


def losses(family: str, source: str, kind: str, seed: int) -> Counter[tuple[str, str]]:
    """By check: the trials in which it "fired", and those "lost", "unnamed" or "late" without."""
    counts: Counter[tuple[str, str]] = Counter()
    numbers = range(len(sounds_of(family, source)))
    for number in numbers:
        untouched(family, source, number)  # with all checks, and before any is noted
    for number in numbers[::2]:
        trial, fired = Trial(family, source, kind, number, seed), set[str]()
        with _noting_onsets(fired):
            whole = outcome_of(trial)
        for name in fired if whole.is_named else ():
            lesser = _without(name, trial)
            counts[name, "fired"] += 1
            counts[name, "lost"] += not lesser.is_found
            counts[name, "unnamed"] += lesser.is_misnamed
            counts[name, "late"] += lesser.is_named and lesser.delay > whole.delay + 2
    return counts


def ablation(seed: int) -> None:
    cases = [(*each, kind, seed) for each in _SETS for kind in kinds_of(*each)]
    counts = sum(on_all_cores(losses, cases), Counter())
    columns = ("fired", "lost", "unnamed", "late")
    rows = (
        [check.cause, check.name, *(counts[check.name, each] for each in columns)]
        for check in CHECKS
    )
    heads = [
        "Cause",
        "Check",
        "Began a fault",
        "Lost without",
        "Misnamed without",
        "2 s later without",
    ]
    print_table("Each check left out", heads, rows)
