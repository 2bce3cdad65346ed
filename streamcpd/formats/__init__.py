"""File readers, in `files`."""
