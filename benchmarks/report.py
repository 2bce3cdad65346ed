"""Shared by the benchmarks: tables, and work spread over the cores."""

import os
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from threadpoolctl import threadpool_limits

from streamcpd.runtime.threads import usable_cores


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Markdown, a row at a time as the rows come."""
    print(f"\n{title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(str(cell) for cell in row)} |", flush=True)


def conclude(
    title: str, columns: Mapping[str, Mapping[str, object]], failures: Sequence[str]
) -> None:
    """Print one column of figures for each run, and exit with 1 if anything failed."""
    rows = (
        [name, *(_cell(column[name]) for column in columns.values())]
        for name in next(iter(columns.values()))
    )
    print_table(title, ["", *columns], rows)
    sys.exit("\n".join(f"FAILED: {failure}" for failure in failures) or 0)


def _cell(value: object) -> object:
    return f"{value:,}" if isinstance(value, int) else value


def on_all_cores(work: Callable[..., Any], cases: Iterable[tuple]) -> Iterable[Any]:
    """`work(*case)` for each case, in order. BENCHMARK_PROCESSES limits the cores used."""
    processes = int(os.environ.get("BENCHMARK_PROCESSES", usable_cores()))
    with ProcessPoolExecutor(processes, initializer=threadpool_limits, initargs=(1,)) as pool:
        futures = [pool.submit(work, *case) for case in cases]
        for future in futures:
            yield future.result()
