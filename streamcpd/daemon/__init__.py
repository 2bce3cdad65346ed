"""The daemon. docs/architecture.md draws its processes and threads."""
