"""Faults at random on a loaded daemon, with an audit of every alarm, fault and notification."""
