"""Follows whatever rigs write below a folder. It only reads, and only in threads of its own:

listing     which files have appeared or changed
arrivals    which of those are new recordings, and when they can be opened
reader      one stream's recordings, in a thread for each stream
followed    one recording, and the fingerprint by which it is known under any name
progress    how far each has been read, across restarts
input       the threads, and the watch on a share that hangs
"""
