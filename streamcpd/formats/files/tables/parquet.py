"""Parquet, through pyarrow."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from streamcpd.errors import InputError
from streamcpd.extras import import_extra
from streamcpd.formats.files.libraries import library_at_work
from streamcpd.formats.files.recording import (
    ReadOptions,
    Recording,
    Spool,
)
from streamcpd.formats.files.splits import in_order, visible
from streamcpd.formats.files.tables.cells import stamps_of
from streamcpd.formats.files.tables.columns import Column, Table, recording_of

_BATCH_VALUES = 1 << 20
_BATCH_ROWS = 1 << 14  # since a column of lists is many
_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def read(path: Path, options: ReadOptions) -> Recording:
    """Open a Parquet file, or a folder of parts as Dask and Spark write it."""
    arrow, parquet = (import_extra(name, "parquet") for name in ("pyarrow", "pyarrow.parquet"))
    parts = parts_in(path) if path.is_dir() else [path]
    notes = [f"joined its {len(parts)} files"] if len(parts) > 1 else []
    table, names = None, None
    with library_at_work("Parquet", notes):
        n_rows = sum(parquet.read_metadata(part).num_rows for part in parts)
        for part in parts:
            with parquet.ParquetFile(part, pre_buffer=False, buffer_size=1 << 16) as file:
                size = max(_BATCH_VALUES // len(table.columns if table else file.schema), 1)
                for batch in file.iter_batches(min(size, _BATCH_ROWS), use_threads=False):
                    found, cells = zip(*_flat(arrow, batch), strict=True)
                    if table is None:
                        names = found
                        table = Table(Spool(len(names)), list(map(Column, names)), notes)
                    if found != names:
                        raise InputError(f"the columns of {part.name} differ from those before")
                    done = table.spool.count
                    pairs = zip(table.columns, cells, strict=True)
                    values = [_numbers(arrow, *pair, done) for pair in pairs]
                    table.spool.append(np.column_stack(values))
                    if options.on_progress is not None:
                        options.on_progress(table.spool.count / n_rows)
    if table is None:
        raise InputError("it holds no rows")
    return recording_of(path, table, options)


def parts_in(folder: Path) -> list[Path]:
    """Return a folder's parts, without Spark's own files, which begin with a dot or underscore."""
    files = (file for file in visible(folder, "**/[!_]*") if file.suffix in (".parquet", ".pq"))
    return in_order(file for file in files if file.is_file())


def _flat(arrow: Any, batch: Any) -> Iterator[tuple[str, Any]]:
    """A struct gives a column for each field, and lists of one length a column for each place."""
    compute = import_extra("pyarrow.compute", "parquet")
    waiting = list(zip(batch.schema.names, batch.columns, strict=True))[::-1]
    while waiting:
        name, cells = waiting.pop()
        kind, types = cells.type, arrow.types
        is_list = types.is_list(kind) or types.is_large_list(kind) or types.is_fixed_size_list(kind)
        sizes = compute.unique(compute.list_value_length(cells).drop_null()) if is_list else []
        if types.is_struct(kind):
            fields = zip(kind, cells.flatten(), strict=True)
            waiting += [(f"{name} {field.name}", each) for field, each in fields][::-1]
        elif len(sizes) == 1:
            places = reversed(range(sizes[0].as_py()))
            waiting += [(f"{name} {i}", compute.list_element(cells, i)) for i in places]
        else:
            yield "index" if name.startswith("__index_level_") else name, cells


def _numbers(arrow: Any, column: Column, cells: Any, first_row: int) -> np.ndarray:
    kind, types = cells.type, arrow.types
    checks = types.is_integer, types.is_floating, types.is_boolean, types.is_decimal, types.is_null
    if any(check(kind) for check in checks):
        values = cells.cast(arrow.float64(), safe=False).to_numpy(zero_copy_only=False)
        column.n_numbers += int(np.count_nonzero(~np.isnan(values)))
        return np.asarray(values)
    column.n_texts += len(cells)
    column.first_text = column.first_text or (first_row + 1, str(cells[0]))
    if types.is_timestamp(kind) or types.is_duration(kind):
        column.is_dates = True
        ticks = cells.cast(arrow.int64()).to_numpy(zero_copy_only=False)
        return np.asarray(ticks / _PER_SECOND[kind.unit])
    top, stamps = column.first_text[1], None
    if column.is_dates if first_row else stamps_of([top], top):
        stamps = stamps_of([str(cell) for cell in cells.to_pylist()], top)
    column.is_dates = stamps is not None
    return np.array(stamps) if stamps else np.full(len(cells), np.nan)
