"""From each sender's messages to blocks of samples."""
