"""Runs in one process for each stream: its features and its `Monitor`."""
