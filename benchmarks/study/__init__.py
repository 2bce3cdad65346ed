"""The check of a whole study. README.md has the method and the figures."""
