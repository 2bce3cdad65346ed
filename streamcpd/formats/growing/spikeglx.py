"""A SpikeGLX .bin. Its .meta is emptied and written anew with the first samples, and at the end."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from streamcpd.errors import InputError
from streamcpd.formats.files.rigs.spikeglx import NEURAL, Meta, ap_meta_of, layout_of
from streamcpd.formats.growing.source import (
    LARGEST_NUMBER,
    Extent,
    Growing,
    NoSamplesError,
    as_text,
    channels_of,
    checked_gains,
    checked_rate,
    kind_by_rate,
    read_header,
    read_rows,
    size_of,
)
from streamcpd.samples.error_bits import errors_in
from streamcpd.samples.positions import as_positions
from streamcpd.wire.protocol import Block, Montage

# CatGT's output, with `_tcat`, is no new recording.
NAME = re.compile(r"(.*)(?<!_tcat)\.(?:(imec\d*)\.(?:ap|lf)|(nidq)|(obx\d*)\.obx)\.bin")


class SpikeGlxFile(Growing):
    def __init__(self, path: Path) -> None:
        name = NAME.fullmatch(path.name)
        assert name is not None
        self.path, self.label, self.source = path, name[1], name[2] or name[3] or name[4]
        self.header, meta = self._meta()
        beside = ap_meta_of(path)
        self._columns = columns = layout_of(meta, lambda: Meta.of(as_text(read_header(beside))))
        if not columns.keep:
            raise InputError("it has only sync and digital channels")
        rate_hz = checked_rate(float(meta[columns.rate_key]))
        self._row, self._size = np.dtype(("<i2", (columns.width,))), -1
        # Older versions give it only at the end, so a second of samples is taken without it.
        is_awaited = "firstSample" not in meta and "fileSizeBytes" not in meta
        if is_awaited and size_of(path) < rate_hz * self._row.itemsize:
            raise NoSamplesError("it holds next to no samples")
        self._first = int(meta.get("firstSample") or 0)
        if not 0 <= self._first < LARGEST_NUMBER:
            raise InputError("its firstSample is damaged")
        if "LF" in columns.groups:
            self.kind = "lf"
        else:
            self.kind = kind_by_rate(rate_hz) if NEURAL & columns.groups else "aux"
        places, gains = columns.positions, columns.gains
        self.layout = Block(
            "",
            np.empty((0, len(columns.keep)), np.int16),
            rate_hz=rate_hz,
            channel_names=columns.names,
            montage=Montage(
                tuple(columns.types),
                None if gains is None else ("uV",) * len(gains),
                None if places is None else as_positions(places),
            ),
            gains=checked_gains(np.ones(len(columns.keep)) if gains is None else gains),
        )

    def _meta(self) -> tuple[bytes, Meta]:
        content = read_header(self.path.with_suffix(".meta"))
        if not content.endswith(b"\n"):
            raise InputError("its .meta is empty, or ends inside a line")
        return content, Meta.of(as_text(content))

    def extent(self, now: float) -> Extent:
        size, is_closed = size_of(self.path), False
        if size == self._size:
            with suppress(InputError, ValueError):  # the key comes just before the last samples
                is_closed = size >= int(self._meta()[1]["fileSizeBytes"])
        self._size = size
        return Extent(size // self._row.itemsize, is_closed)

    def number(self, row: int) -> int:
        return self._first + row

    def read(self, start: int, stop: int) -> list[Block]:
        counts = read_rows(self.path, self._row, start, stop)
        block = self.layout._replace(
            samples=channels_of(counts, self._columns.keep),
            first_sample=self._first + start,
            errors=errors_in(counts[:, self._columns.sync]),
        )
        return [block]
