"""The Open Ephys ZMQ Interface plugin, 0.3 and later."""
