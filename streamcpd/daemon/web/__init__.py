"""Runs in the HTTP server's threads, and knows the daemon only through `view`."""
