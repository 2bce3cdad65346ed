"""The faults of sampled signals: `measures` of each frame, `checks` on them, and their judge."""
