"""What `streamcpd.check`, `detect`, `segment` and `check_study` take and give.

This thin layer lies above the readers and the report. So it can take a path, and its results can
show, plot and save themselves, while the detectors know of neither.
"""
