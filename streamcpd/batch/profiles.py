"""The files in which `check` keeps the profiles of a rig's recordings."""

from collections.abc import Sequence
from pathlib import Path

from streamcpd.errors import InputError, RunError
from streamcpd.faults.profile import Profile


def profiles_in(paths: Sequence[Path], *, but: Path | None) -> tuple[Profile, ...]:
    """From files, and from the .json files in folders. Raises InputError.

    `but` is where the present recording's own profile goes, which is no earlier one.
    """
    files: list[Path] = []
    for path in paths:
        files += sorted(path.glob("[!.]*.json")) if path.is_dir() else [path]
    return tuple(_read(file) for file in files if but is None or file.resolve() != but.resolve())


def _read(file: Path) -> Profile:
    if file.suffix.lower() != ".json":
        raise InputError(f"--earlier takes what --profile saved, and {file} is no .json file")
    try:
        return Profile.load(file)
    except OSError as error:
        raise InputError(f"{file}: {error.strerror}") from error
    except ValueError as error:
        raise InputError(f"{file}: {error}") from error


def save_profile(profile: Profile, file: Path) -> None:
    """Another JSON file, such as a recording's sidecar, is not written over."""
    if file.exists():
        try:
            Profile.load(file)
        except (OSError, ValueError):
            raise InputError(f"{file} exists and is no profile, so it is left as it is") from None
    try:
        profile.save(file)
    except OSError as error:
        raise RunError(f"cannot write {file}: {error.strerror}") from error
