"""The commands that read recordings, one in each module, and the loop that they share."""
