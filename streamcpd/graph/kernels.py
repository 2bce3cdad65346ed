"""Compiled loops that keep each record's nearest neighbours.

They share one file because numba's disk cache does not notice a change in a callee's file.
"""

from functools import lru_cache
from typing import Annotated, NamedTuple

import numpy as np

from streamcpd.runtime.array_types import (
    Doubles,
    Doubles2,
    Flags,
    Floats,
    Floats2,
    Ints,
    Ints2,
    Record,
    Records,
    Words,
)
from streamcpd.runtime.jit import kernel, part

_LAST_KEY = 2**63 - 1


class Lists(NamedTuple):
    """Each record's neighbours, nearest first, in the record's row of the ring.

    Order is by squared distance, and then by a random key of the pair. A list holds every
    record offered so far that ranks no later than (`bar`, `bar_key`).
    """

    label: Ints2
    distance: Doubles2
    filled: Ints
    bar: Doubles
    bar_key: Ints
    salt: int
    gap: int

    @classmethod
    def empty(cls, capacity: int, depth: int, seed: int, gap: int) -> "Lists":
        """Make lists for `capacity` records, each with room for `depth` neighbours."""
        return cls(
            np.zeros((capacity, depth), np.int64),
            np.zeros((capacity, depth)),
            np.zeros(capacity, np.int64),
            np.full(capacity, np.inf),
            np.full(capacity, _LAST_KEY),
            _salt(seed),
            gap,
        )

    def clear(self, labels: np.ndarray) -> None:
        """Empty the lists of the records with these `labels`."""
        slots = labels % len(self.filled)
        self.filled[slots], self.bar[slots], self.bar_key[slots] = 0, np.inf, _LAST_KEY

    def nearest(self, labels: np.ndarray, k: int) -> np.ndarray:
        """Return the labels (m, k) of the `k` nearest to each record with these `labels`."""
        return self.label[labels % len(self.filled), :k]


class Room(NamedTuple):
    """Where `offer_products` works. `words` views `flags` eight at a time."""

    columns: Floats2
    lanes: Floats
    smallest: Floats
    words: Words
    flags: Flags
    candidates: Ints

    @classmethod
    def of(cls, columns: int, depth: int) -> "Room":
        """Make room for a tile of so many `columns`, and for lists of this `depth`."""
        words = np.zeros(4 * (columns // 32 + 1), np.uint64)
        return cls(
            np.empty((4, columns), np.float32),
            np.empty(max(64, 4 * depth), np.float32),
            np.empty(depth, np.float32),
            words,
            words.view(bool),
            np.empty(8 * len(words), np.int64),
        )


@lru_cache(maxsize=64)
def _salt(seed: int) -> int:
    return int(np.random.default_rng(seed).integers(_LAST_KEY))


@part()
def _mix(x: np.uint64) -> np.uint64:
    """The finaliser of SplitMix64."""
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@part()
def _pair_key(a: int, b: int, salt: int) -> np.int64:
    # Per pair, not per record: among duplicates the luckiest records would become huge hubs.
    mixed = _mix(_mix(np.uint64(min(a, b) ^ salt)) + np.uint64(max(a, b)))
    return np.int64(mixed >> np.uint64(1))


@part(reorder_sums=True)
def _distance(data: np.ndarray, a: int, b: int) -> float:
    total = 0.0
    for column in range(data.shape[1]):
        difference = np.float64(data[a, column]) - np.float64(data[b, column])
        total += float(difference * difference)
    return total


@part()
def _insert(
    lists: Lists, slot: int, owner: int, other: int, distance: float, key: np.int64
) -> None:
    labels, distances, count = lists.label, lists.distance, lists.filled[slot]
    depth = labels.shape[1]
    place = count
    while place > 0 and distances[slot, place - 1] >= distance:
        ahead = labels[slot, place - 1]
        if ahead == other:
            return
        if distances[slot, place - 1] == distance and _pair_key(owner, ahead, lists.salt) < key:
            break
        place -= 1
    for moved in range(min(count, depth - 1), place, -1):
        labels[slot, moved] = labels[slot, moved - 1]
        distances[slot, moved] = distances[slot, moved - 1]
    labels[slot, place], distances[slot, place] = other, distance
    lists.filled[slot] = min(count + 1, depth)
    if count + 1 >= depth:
        lists.bar[slot] = distances[slot, depth - 1]
        lists.bar_key[slot] = _pair_key(owner, labels[slot, depth - 1], lists.salt)


@part()
def _offer_all(
    lists: Lists, data: np.ndarray, row: int, others: np.ndarray, count: int, takers: Flags
) -> None:
    """Offer `others[:count]` to `row`, and `row` to those whose slots are among the `takers`."""
    bar, bar_key = lists.bar, lists.bar_key
    a = row % len(data)
    for place in range(count):
        other = others[place]
        if abs(row - other) <= lists.gap:
            continue
        b = other % len(data)
        key = _pair_key(row, other, lists.salt)
        mutual = takers[b]
        # Amid duplicates the key alone settles most offers.
        if (
            bar[a] == 0
            and key >= bar_key[a]
            and (not mutual or (bar[b] == 0 and key >= bar_key[b]))
        ):
            continue
        distance = _distance(data, a, b)
        if distance < bar[a] or (distance == bar[a] and key < bar_key[a]):
            _insert(lists, a, row, other, distance, key)
        if mutual and (distance < bar[b] or (distance == bar[b] and key < bar_key[b])):
            _insert(lists, b, other, row, distance, key)


@kernel(reorder_sums=True)
def centre_rows(
    data: Records, labels: Ints, start: int, centre: Record, centred: Floats2, norms: Doubles
) -> None:
    """Put columns from `start` on, less `centre`, in `centred`. Add their squares to `norms`."""
    for i in range(len(labels)):
        source, target = data[labels[i] % len(data), start:], centred[i]
        total = np.float32(0)
        for column in range(len(centre)):
            value = np.float32(source[column] - centre[column])
            target[column] = value
            total += value * value
        norms[i] += total


@part()
def _upper_bound(bounds: np.ndarray, lanes: np.ndarray, smallest: np.ndarray) -> float:
    """A value that len(smallest) of `bounds` do not exceed, and not many more."""
    if len(bounds) >= 2 * len(lanes):  # the least of each lane is found with vector instructions
        for lane in range(len(lanes)):
            lanes[lane] = np.inf
        for start in range(0, len(bounds), len(lanes)):
            piece = bounds[start : start + len(lanes)]
            for lane in range(len(piece)):
                lanes[lane] = np.fmin(lanes[lane], piece[lane])
        bounds = lanes
    last = len(smallest) - 1
    for place in range(len(smallest)):
        smallest[place] = np.inf
    largest = smallest[last]
    for bound in bounds:
        if bound < largest:
            place = last
            while place > 0 and smallest[place - 1] > bound:
                smallest[place] = smallest[place - 1]
                place -= 1
            smallest[place] = bound
            largest = smallest[last]
    return largest


@part()
def _flagged(flags: np.ndarray, words: np.ndarray, first: int, labels: np.ndarray) -> int:
    """Collect the labels of the few set flags."""
    count = 0
    for start in range(0, len(words), 4):
        if words[start] | words[start + 1] | words[start + 2] | words[start + 3]:
            for word in range(start, start + 4):
                if words[word]:
                    for place in range(8 * word, 8 * word + 8):
                        labels[count] = first + place
                        count += flags[place]
    return count


@kernel()
def offer_products(
    lists: Lists,
    data: Records,
    rows: Ints,
    first_column: int,
    products: Floats2,
    row_norms: Doubles,
    column_norms: Doubles,
    error: float,
    takers: Flags,
    room: Room,
) -> None:
    """Offer the pairs of one tile of inner products.

    The products, good to a relative `error`, only rule pairs out. Ranks come from direct
    distances, which depend on the two records alone and not on how or when they were compared.
    """
    width = products.shape[1]
    columns, lanes, smallest, words, flags, candidates = room
    column_low, column_high, column_bar, high = columns[0], columns[1], columns[2], columns[3]
    slot = first_column % len(data)
    for j in range(width):
        # Beyond float32's range the products mean nothing, and NaN rules nothing out.
        column_low[j] = column_norms[j] * (1 - error) if column_norms[j] < 1e37 else np.nan
        column_high[j] = column_low[j] + 2 * error * column_norms[j]
        column_bar[j] = lists.bar[slot] if takers[slot] else -np.inf
        slot = slot + 1 if slot + 1 < len(data) else 0

    two, underflow = np.float32(2), 1e-36
    for i in range(len(rows)):
        row, norm = rows[i], row_norms[i] if row_norms[i] < 1e37 else np.nan
        row_low = np.float32(norm * (1 - error) - underflow)
        bar = np.float32(lists.bar[row % len(data)])
        if bar == np.inf:
            row_high = np.float32(norm * (1 + error) + underflow)
            for j in range(width):
                high[j] = row_high + column_high[j] - two * products[i, j]
            own = row - first_column
            for j in range(max(own - lists.gap, 0), min(own + lists.gap + 1, width)):
                high[j] = np.inf
            bar = np.float32(_upper_bound(high, lanes, smallest))
        for j in range(width):
            low = row_low + column_low[j] - two * products[i, j]
            flags[j] = not ((low > bar) & (low > column_bar[j]))
        count = _flagged(flags, words, first_column, candidates)
        _offer_all(lists, data, row, candidates, count, takers)


@kernel(rare=True)
def offer_nodes(
    lists: Lists,
    data: Records,
    rows: Ints,
    nodes: Ints2,
    node_distances: Doubles2,
    starts: Ints,
    members: Ints,
    takers: Flags,
    candidates: Ints,
) -> None:
    """Offer the records that share each index node found for a row."""
    bar = lists.bar
    for i in range(len(rows)):
        row = rows[i]
        count, usable = 0, 0
        limit = bar[row % len(data)]
        for j in range(nodes.shape[1]):
            node, low = nodes[i, j], node_distances[i, j] * 0.999
            for place in range(starts[node], starts[node + 1]):
                other = members[place]
                usable += abs(other - row) > lists.gap
                slot = other % len(data)
                if low <= limit or (takers[slot] and low <= bar[slot]):
                    candidates[count] = other
                    count += 1
            if usable >= lists.label.shape[1]:  # nodes come nearest first
                limit = min(limit, node_distances[i, j])
        _offer_all(lists, data, row, candidates, count, takers)


@kernel(rare=True)
def expire(lists: Lists, first: int, end: int) -> None:
    """Strike records labelled below `first` from the lists of records first .. end - 1."""
    labels, distances = lists.label, lists.distance
    slot = first % len(labels)
    for _ in range(first, end):
        kept = 0
        for place in range(lists.filled[slot]):
            labels[slot, kept], distances[slot, kept] = labels[slot, place], distances[slot, place]
            kept += labels[slot, place] >= first
        lists.filled[slot] = kept
        slot = slot + 1 if slot + 1 < len(labels) else 0


@kernel(rare=True)
def fingerprint(words: Annotated[np.ndarray, "uint32", 2], hashes: Words) -> None:
    """Write a 64-bit hash of each row of `words` to `hashes`."""
    for i in range(len(words)):
        total = np.uint64(0)
        for column in range(words.shape[1]):
            total += _mix(np.uint64(words[i, column]) | (np.uint64(column) << np.uint64(32)))
        hashes[i] = total


OF_STREAMS = (expire, fingerprint, offer_nodes)
