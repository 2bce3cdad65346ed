"""Scans of the channels for changes that distances dilute. docs/method.md describes them."""
