"""The health of single channels, as a state. It is judged on raw samples."""
