"""Runs in the HTTP server's threads, and knows the daemon only by its status and its `Admin`."""
