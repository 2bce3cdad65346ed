"""The plots that files, reports and pages share. `canvas.py` says how to draw one."""
