"""The commands that read recordings, one in each module, and what they print."""
