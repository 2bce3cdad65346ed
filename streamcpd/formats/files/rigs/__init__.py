"""The files of acquisition systems and of their software."""
