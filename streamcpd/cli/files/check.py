"""`streamcpd check`: name the faults of the rig in a recording, or in a whole study."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from streamcpd.cli.files.output import Failures, Output, OutputFlag
from streamcpd.cli.options import FeatureFlags, ManyFilesFlags, ReadingFlags, expand_options
from streamcpd.cli.terminal import tell
from streamcpd.errors import InputError, RunError
from streamcpd.text.words import counted

if TYPE_CHECKING:
    from streamcpd.faults.causes import Floors
    from streamcpd.faults.profile import Profile
    from streamcpd.study.checking import CheckedStudy

FAULTS_FOUND = 3
_OF_MANY = ("text", "json", "csv", "summary")
_OF_ONE = ("bids", "channels", "annotations", "bads", "motion")


@expand_options(FeatureFlags, ReadingFlags, ManyFilesFlags)
def command(
    files: Annotated[
        list[Path],
        Argument(metavar="FILE...", help="Raw recordings, or a study's folder.", readable=False),
    ],
    *,
    as_json: Annotated[bool, Option("--json", help="Print one object a line.")] = False,
    form: Annotated[
        str | None,
        Option(
            "--format",
            metavar="NAME",
            help="text, json or csv; summary (a row for each recording); for BIDS, bids (events) "
            "or channels; for MNE, annotations or bads; for fMRI, motion (each volume's "
            "displacement).",
        ),
    ] = None,
    output: OutputFlag = None,
    report: Annotated[
        Path | None, Option(metavar="OUT.html", help="Write one page, to read or to send.")
    ] = None,
    mark_bads: Annotated[
        bool, Option("--mark-bads", help="Mark bad channels in the study's channels.tsv files.")
    ] = False,
    no_cache: Annotated[
        bool, Option("--no-cache", help="Check every recording anew, and keep no results.")
    ] = False,
    floor: Annotated[
        list[str] | None,
        Option(metavar="CAUSE=SIZE", help="Report a cause from this size on, or never with =off."),
    ] = None,
    profile: Annotated[
        Path | None, Option(metavar="OUT.json", help="Save the recording's profile, for --earlier.")
    ] = None,
    earlier: Annotated[
        list[Path] | None,
        Option(
            metavar="PATH",
            help="Compare with this profile of the same rig, or with those in this folder.",
        ),
    ] = None,
    features: FeatureFlags,
    reading: ReadingFlags,
    where: ManyFilesFlags,
) -> None:
    """Name the faults of the rig in each recording. The exit status is 3 if there are any."""
    from streamcpd.study.cache import usual_folder
    from streamcpd.study.checking import CheckedStudy, cache_for, recordings_of
    from streamcpd.study.page import report_of, title_of

    if form not in (None, *_OF_MANY, *_OF_ONE) or (as_json and form not in (None, "json")):
        raise InputError(
            f"--format is one of {', '.join(_OF_MANY + _OF_ONE)}; --json is the second"
        )
    form = "json" if as_json else form or "text"
    if report and (report.suffix.lower() not in (".html", ".htm") or not report.parent.is_dir()):
        raise InputError(f"--report must end in .html, in a folder that exists; not {report}")
    if profile and (profile.suffix.lower() != ".json" or not profile.parent.is_dir()):
        raise InputError(f"--profile must end in .json, in a folder that exists; not {profile}")
    features.refuse_idle_stream()
    how = features.preparation(reading)
    how = replace(
        how,
        floors=_floors(how.floors, floor or []),
        earlier=_profiles_in(earlier or [], but=profile),
        skips_gaps=form in ("bids", "annotations"),
    )
    found = recordings_of(files, how)
    is_study = len(found.paths) > 1
    if is_study and (form in _OF_ONE or profile):
        flag = "--profile" if profile else f"--format {form}"
        raise InputError(f"{flag} describes one recording, so give one FILE")
    results = Output(output, [*found.paths, features.config, reading.positions], form)
    cache = cache_for(files, usual_folder() if is_study and not no_cache else None)
    if is_study:
        tell(f"streamcpd: found {counted(len(found.paths), 'recording')}")

    with results, where.workers() as workers:
        study = CheckedStudy(found, how, cache, workers, wants_levels=is_study or form == "summary")
        failures = _deliver(study, form, results)
        if profile and not failures.all:
            _save_profile(study.outcome(found.paths[0]).profile, profile)
        if report and (is_study or not study.failures):
            _save_report(report_of(study, title_of(files), workers), report)
    is_marked = _mark_bads(study) if mark_bads else True
    status = failures.exit_status(len(study.summaries))
    if not status and not is_marked:
        status = 1
    if not status and any(summary.causes for summary in study.summaries):
        status = FAULTS_FOUND
    raise Exit(status)


def _deliver(study: "CheckedStudy", form: str, results: Output) -> Failures:
    """Write the results, and tell the notes and the failures."""
    from streamcpd.batch.jobs import Failure
    from streamcpd.cli.files.printing import faults_text
    from streamcpd.export.tables import delimited
    from streamcpd.study.summary import COLUMNS, tally

    failures, notes, is_first = Failures(), defaultdict(list), True
    is_study = len(study.summaries) > 1
    for summary in study.summaries:
        if summary.path in study.failures:
            failures.add(study.failures[summary.path])
            continue
        checked = study.checked(summary.path)
        own = checked.overview.notes[1:] if is_study else checked.overview.notes  # what was read
        for note in own if form in ("text", "summary") else own + summary.remarks:
            notes[note].append(summary.path)
        if form == "summary":
            continue
        try:
            text = faults_text(checked, form, is_first=is_first, remarks=summary.remarks)
        except InputError as error:
            failures.add(Failure(str(error), bad_input=True))
            continue
        results.write(text)
        is_first = False

    if form == "summary":
        rows = [each.row() for each in sorted(study.summaries, key=lambda each: str(each.path))]
        results.write(delimited(rows, COLUMNS, "csv"))
    for note, paths in notes.items():
        whose = f"{paths[0]} and {len(paths) - 1} more" if paths[1:] else paths[0]
        tell(f"{whose}: note: {note}")
    for note in study.notes:
        tell(f"streamcpd: note: {note}")
    if is_study:
        n_checked = len(study.summaries) - len(study.failures) - study.n_reused
        tell(f"streamcpd: {n_checked} checked, and {study.n_reused} unchanged since an earlier run")
    if is_study and form == "text":
        grades = ", ".join(f"{n} {grade}" for grade, n in tally(study.summaries).items())
        results.write(f"{len(study.summaries)} recordings: {grades}.\n")
    return failures


def _save_report(pieces: Iterable[str], file: Path) -> None:
    try:
        with file.open("w", encoding="utf-8") as opened:
            opened.writelines(pieces)
    except OSError as error:
        raise RunError(f"cannot write {file}: {error.strerror}") from error


def _mark_bads(study: "CheckedStudy") -> bool:
    """Tell each change as it is made. Return whether all bad channels are now marked."""
    from streamcpd.study.marking import mark_bads

    n_marked, is_complete = 0, True
    for marking in mark_bads(study):
        for name, reason in marking.marked.items():
            tell(f"{marking.table}: marked {name} as bad ({reason})")
        n_marked += len(marking.marked)
        if marking.problem:
            tell(f"streamcpd: {marking.recording}: {marking.problem}")
            is_complete = False
    tell(f"streamcpd: marked {counted(n_marked, 'channel')} as bad")
    return is_complete


def _floors(base: "Floors", flags: list[str]) -> "Floors":
    from msgspec.structs import asdict

    from streamcpd.faults.offline import floors_from

    given = asdict(base)
    for cause, _, size in (flag.partition("=") for flag in flags):
        try:
            given |= {"off": (*given["off"], cause)} if size == "off" else {cause: float(size)}
        except ValueError:
            raise InputError(f"--floor must look like hum=0.5 or hum=off, not {size!r}") from None
    try:
        return floors_from(given)
    except ValueError as error:
        raise InputError(str(error)) from None


def _profiles_in(paths: Sequence[Path], *, but: Path | None) -> "tuple[Profile, ...]":
    """From files, and from the .json files in folders. Raises InputError.

    `but` is where the present recording's own profile goes, which is no earlier one.
    """
    files: list[Path] = []
    for path in paths:
        files += sorted(path.glob("[!.]*.json")) if path.is_dir() else [path]
    return tuple(
        _read_profile(file) for file in files if but is None or file.resolve() != but.resolve()
    )


def _read_profile(file: Path) -> "Profile":
    from streamcpd.faults.profile import Profile

    if file.suffix.lower() != ".json":
        raise InputError(f"--earlier takes what --profile saved, and {file} is no .json file")
    try:
        return Profile.load(file)
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}") from error
    except ValueError as error:
        raise InputError(f"{file}: {error}") from error


def _save_profile(profile: "Profile", file: Path) -> None:
    """Another JSON file, such as a recording's sidecar, is not written over."""
    from streamcpd.faults.profile import Profile

    if file.exists():
        try:
            Profile.load(file)
        except (OSError, ValueError):
            raise InputError(f"{file} exists and is no profile, so it is left as it is") from None
    try:
        profile.save(file)
    except OSError as error:
        raise RunError(f"cannot write {file}: {error.strerror}") from error
