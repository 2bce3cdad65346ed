"""Runs in the main thread, which receives, publishes and never waits for a test."""
