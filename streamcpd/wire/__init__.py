"""What travels over ZeroMQ. The client needs this, so only `decoders` may import much."""
