"""Keeps apart the patient senders that follow each other on one stream.

A sender can close while its last messages still wait for a lagging daemon. ZeroMQ then takes from
it and from the next sender in turn, which would shuffle two recordings together. So a later
sender's messages are held here until the earlier sender has no more.
"""

from collections import Counter, defaultdict

from streamcpd.wire.protocol import Block, Decoded, Oddity

# ZeroMQ alternates between senders, so two in a row would do. The rest allow for a slow network.
_MOST_IN_A_ROW = 8
_OVERHEAD = 1000  # bytes of Python objects, so that countless empty messages weigh something


def _size(item: Decoded) -> int:
    return _OVERHEAD + (item.samples.nbytes if isinstance(item, Block) else 0)


class _Line:
    """One stream's senders. It is the turn of the one with the lowest number."""

    def __init__(self) -> None:
        self.held: defaultdict[int, list[Decoded]] = defaultdict(list)
        self._in_a_row = Counter[int]()  # of each other sender, since that one's last message

    def due(self, sender: int, item: Decoded) -> list[Decoded]:
        self.held[sender].append(item)
        self._in_a_row[sender] += 1
        if sender == min(self.held):
            self._in_a_row.clear()
        elif self._in_a_row[sender] >= _MOST_IN_A_ROW:
            del self.held[min(self.held)]
            self._in_a_row.clear()
        first = min(self.held)
        due, self.held[first] = self.held[first], []
        return due


class Turns:
    """Puts the messages of one input in their senders' order, and holds up to `most_bytes`."""

    def __init__(self, most_bytes: int) -> None:
        self._most_bytes = most_bytes
        self._lines: defaultdict[str, _Line] = defaultdict(_Line)
        self._n_bytes = 0

    def due(self, item: Decoded) -> list[Decoded]:
        """Return what may go to the streams, now that this item has arrived."""
        if isinstance(item, Oddity) or item.sender is None:
            return [item]
        if item.stream not in self._lines:
            self._n_bytes += _OVERHEAD
        due = self._lines[item.stream].due(item.sender, item)
        self._n_bytes += _size(item) - sum(map(_size, due))
        if self._n_bytes > self._most_bytes:
            due += self.release()
        return due

    def release(self) -> list[Decoded]:
        """End every turn, and return all that is held, in the senders' order."""
        due = []
        for line in self._lines.values():
            for sender in sorted(line.held):
                due += line.held[sender]
        self._lines.clear()
        self._n_bytes = 0
        return due
