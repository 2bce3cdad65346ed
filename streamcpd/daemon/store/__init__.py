"""The state directory and the formats in it."""
