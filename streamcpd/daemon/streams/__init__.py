"""Each stream's way from the inputs to its worker, and from there to the journals."""
