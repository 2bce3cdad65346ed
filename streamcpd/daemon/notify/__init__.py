"""Runs in one thread for each `[[notify]]` table, so that a slow receiver delays nothing else."""
