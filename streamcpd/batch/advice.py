"""What to try next, in the words of the command line."""

from streamcpd.batch.jobs import Job
from streamcpd.batch.loading import Loaded
from streamcpd.detection.results import Result

_MANY_RECORDS = 5000


def advice(
    job: Job, shown: list[Result], results: list[Result], loaded: Loaded | None
) -> list[str]:
    """`shown` has the best candidate first, where the `results` hold no change."""
    notes = []
    if any(result.dependence.advice for result in shown):
        notes.append(
            "the records depend on each other for too long for a file of this length, so small "
            "changes are missed and slow wandering can pass for one; a longer recording would help"
        )
    if any(result.significant for result in results):
        return notes
    best = shown[0]
    place = f"record {best.index}"
    if loaded is not None and (seconds := loaded.seconds(best.index)) is not None:
        place += f" ({seconds:.3f} s)"
    verdict = f"p = {best.p_value:.2g}"
    if best.significant:
        verdict += " as the only change, too weak for a search for many"
    remedies = "; ".join(_remedies(job, loaded))
    return [
        *notes,
        f"nothing significant; the best candidate is {place}, {verdict}. Try {remedies}",
    ]


def _remedies(job: Job, loaded: Loaded | None) -> list[str]:
    test, remedies = job.test, []
    if job.top is None:
        remedies.append("--top 5 to rank the strongest places anyway")
    if job.plot_format is None:
        remedies.append("--plot OUT.png to look")
    if loaded is not None and len(loaded.extraction.records) > _MANY_RECORDS:
        remedies.append("a larger --bin, with --reduce log_power for raw signals")
    paper = test.get("statistic") or test.get("permutations") or test.get("dependence") == "none"
    if job.matrices or paper or test.get("scans") == "none":
        remedies.append("a larger -k, or the default test, whose scans see single channels")
    elif test.get("scans") != "keen":
        remedies.append("--scans keen to count bursts and brief states")
    return [*remedies, "a larger --alpha"]
