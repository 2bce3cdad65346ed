"""Variants of streamcpd that show what each of its parts adds."""

from benchmarks.peers.contender import Online
from benchmarks.peers.detectors import Streamcpd
from benchmarks.peers.offline import Offline, Segment


def variants() -> list[Online]:
    return [
        Streamcpd("graph alone", scans="none"),
        Streamcpd("graph alone, k = 10", scans="none", k=10, min_size=10),
    ]


def offline_variants() -> list[Offline]:
    return [Segment("segment, graph alone", scans="none")]
