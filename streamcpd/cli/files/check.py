"""`streamcpd check`: name the faults of the rig in recordings."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from streamcpd.cli.options import FeatureFlags, ManyFilesFlags, ReadingFlags, expand_options
from streamcpd.cli.terminal import tell
from streamcpd.errors import InputError, RunError

if TYPE_CHECKING:
    from streamcpd.faults.causes import Floors
    from streamcpd.faults.profile import Profile

FAULTS_FOUND = 3
_OF_MANY = ("text", "json", "csv")
_OF_ONE = ("bids", "channels", "annotations", "bads", "motion")


@expand_options(FeatureFlags, ReadingFlags, ManyFilesFlags)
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
    where: ManyFilesFlags,
) -> None:
    """Name the faults of the rig in each recording. The exit status is 3 if there are any."""
    from streamcpd.batch.checking import CheckJob
    from streamcpd.batch.jobs import Failure
    from streamcpd.cli.files.each_file import Failures, outcomes_of
    from streamcpd.cli.files.printing import faults_text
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
        earlier=_profiles_in(earlier or [], but=profile),
        skips_gaps=form in ("bids", "annotations"),
    )
    work = [
        CheckJob(name=str(file), path=file, preparation=how, for_report=bool(report))
        for file in files
    ]
    done, failures, status = [], Failures(), 0
    for number, checked in enumerate(outcomes_of(work, where)):
        if isinstance(checked, Failure):
            failures.add(checked)
            continue
        is_first = number == len(failures.all)
        try:
            text = faults_text(checked, "json" if as_json else form or "text", is_first=is_first)
        except InputError as error:
            failures.add(Failure(str(error), bad_input=True))
            continue
        print(text, end="", flush=True)
        for note in checked.overview.notes:
            tell(f"{checked.title}: note: {note}")
        if any(map(is_fault, checked.faults)):
            status = FAULTS_FOUND
        if profile and checked.profile:
            _save_profile(checked.profile, profile)
        if report:
            done.append(checked)
    if report and done:
        try:
            report.write_text(
                page(done, [failure.message for failure in failures.all]), encoding="utf-8"
            )
        except OSError as error:
            raise RunError(f"cannot write {report}: {error.strerror}") from error
    raise Exit(failures.exit_status(len(work)) or status)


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
