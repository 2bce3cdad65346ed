"""`streamcpd check`: name the faults of the rig in recordings."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from streamcpd.cli.options import expand_options
from streamcpd.cli.progress import progress_bar
from streamcpd.cli.reading import FeatureFlags, ReadingFlags
from streamcpd.errors import InputError, RunError
from streamcpd.runtime.heap import reuse_freed_memory

if TYPE_CHECKING:
    from streamcpd.faults.causes import Floors

FAULTS_FOUND = 3
_OF_MANY = ("text", "json", "csv")
_OF_ONE = ("bids", "channels", "annotations", "bads", "motion")


@expand_options(FeatureFlags, ReadingFlags)
def command(
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="Raw recordings.", readable=False)
    ],
    *,
    as_json: Annotated[bool, Option("--json", help="Print one object a line.")] = False,
    form: Annotated[
        str | None,
        Option(
            "--format",
            metavar="NAME",
            help="text, json or csv; for BIDS, bids (events) or channels; for MNE, annotations "
            "or bads; for fMRI, motion (each volume's displacement).",
        ),
    ] = None,
    report: Annotated[
        Path | None, Option(metavar="OUT.html", help="Write one page, to read or to send.")
    ] = None,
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
) -> None:
    """Name the faults of the rig in each recording. The exit status is 3 if there are any."""
    from streamcpd.batch.check_output import text_of
    from streamcpd.batch.checking import check_file
    from streamcpd.batch.output import notes_before_errors, tell
    from streamcpd.batch.profiles import profiles_in, save_profile
    from streamcpd.faults.fault import is_fault
    from streamcpd.report.page import page

    if form not in (None, *_OF_MANY, *_OF_ONE) or (as_json and form not in (None, "json")):
        raise InputError(
            f"--format is one of {', '.join(_OF_MANY + _OF_ONE)}; --json is the second"
        )
    if form in _OF_ONE and len(files) > 1:
        raise InputError(f"--format {form} describes one recording, so give one FILE")
    if report and (report.suffix.lower() not in (".html", ".htm") or not report.parent.is_dir()):
        raise InputError(f"--report must end in .html, in a folder that exists; not {report}")
    if profile and len(files) > 1:
        raise InputError("--profile describes one recording, so give one FILE")
    if profile and (profile.suffix.lower() != ".json" or not profile.parent.is_dir()):
        raise InputError(f"--profile must end in .json, in a folder that exists; not {profile}")
    features.refuse_idle_stream()
    how = features.preparation(reading)
    how = replace(
        how,
        floors=_floors(how.floors, floor or []),
        earlier=profiles_in(earlier or [], but=profile),
        skips_gaps=form in ("bids", "annotations"),
    )
    reuse_freed_memory()
    done, failures, status = [], list[str](), 0
    for number, file in enumerate(files, 1):
        try:
            with notes_before_errors(), progress_bar() as show:
                which = f"File {number} of {len(files)}: " * (len(files) > 1)
                told = lambda what, part: show(which + what, part)  # noqa: B023, E731
                checked = check_file(file, how, told, for_report=bool(report))
            is_first = number == len(failures) + 1
            text = text_of(checked, "json" if as_json else form or "text", is_first=is_first)
        except InputError as error:
            failures.append(str(error))
            tell(f"streamcpd: {error}")
            continue
        print(text, end="", flush=True)
        for note in checked.overview.notes:
            tell(f"{file}: note: {note}")
        if any(map(is_fault, checked.faults)):
            status = FAULTS_FOUND
        if profile and checked.profile:
            save_profile(checked.profile, profile)
        if report:
            done.append(checked)
    if report and done:
        try:
            report.write_text(page(done, failures), encoding="utf-8")
        except OSError as error:
            raise RunError(f"cannot write {report}: {error.strerror}") from error
    raise Exit(2 if failures else status)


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
