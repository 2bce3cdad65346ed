"""Files in, reports out: the work behind `streamcpd detect` and `streamcpd calibrate`."""
