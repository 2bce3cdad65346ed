"""Runs in one thread for each stream, between its queue and its worker process."""
