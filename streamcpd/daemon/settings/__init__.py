"""The config: its keys, and how a file and the flags become one."""
