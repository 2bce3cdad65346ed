"""Files that are no part of a recording, such as the ._NAME that macOS puts beside each on a share
or an exFAT drive."""

from collections.abc import Iterator
from pathlib import Path


def visible(folder: Path, pattern: str = "*") -> Iterator[Path]:
    """As `Path.glob`, but without names that start with a dot, or anything below such a name."""
    for path in folder.glob(pattern):
        if not any(part.startswith(".") for part in path.relative_to(folder).parts):
            yield path
