"""What a year's journal costs a start and the list, beside one with a tenth of its rows.

Times are the CPU time of the daemon's main process, so that a busy machine matters little.
"""

import argparse
import json
import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import psutil

from benchmarks.report import conclude
from streamcpd.daemon.store import journal_file
from streamcpd.daemon.store.journal_file import LastRow, Row
from tests.support.daemons import DaemonUnderTest

_MODELS = Path(__file__).parents[2] / "tests" / "release" / "stored-12b8ce5" / "served.json"
_STREAMS, _SPAN_SECONDS = 3, 360 * 86_400
_STARTS, _REQUESTS = 3, 200
_LISTS = ("/list.json", "/list.json?stream=rig-1&status=new")
_MOST_RATIO = 2.0
_UNBOUNDED = "Start after another program wrote the files"


def _rows(noun: str, count: int, identity: str) -> Iterator[Row]:
    """Copies of what a daemon has stored, spread over a year. Each fault has its end."""
    model, first = json.loads(_MODELS.read_text())[f"{noun}s"][0], time.time() - _SPAN_SECONDS
    model = {key: value for key, value in model.items() if key not in ("review", "serial")}
    for number in range(1, count + 1):
        row = model | {"id": number, "journal": identity, "run": 1 + number // 100}
        row["stream"] = f"rig-{(number - 1) // 2 % _STREAMS}"
        row["time"] = first + _SPAN_SECONDS * number / count
        if noun == "fault":
            row |= (
                {"event": "fault"} if number % 2 else {"event": "fault_ended", "fault": number - 1}
            )
        yield Row.of(row)


def _fill(state_dir: Path, n_alarms: int) -> None:
    state_dir.mkdir()
    counts = {"alarm": n_alarms, "fault": 2 * n_alarms // 5, "state": n_alarms}
    for place, (noun, count) in enumerate(counts.items()):
        rows = list(_rows(noun, count, identity := f"{place:016x}"))
        last = {row.stream: LastRow(row.id, row.time) for row in rows}
        journal_file.create(state_dir / f"{noun}s.sqlite", identity, rows, last)


def _cpu_seconds(daemon: DaemonUnderTest) -> float:
    return sum(psutil.Process(daemon.process.pid).cpu_times()[:2])


def _start(daemon: DaemonUnderTest) -> float:
    """It waits on the log, since answering requests would count too."""
    n_starts = daemon.log.count("ready: ") if daemon.log_file.exists() else 0
    daemon.launch()
    daemon.wait_for(lambda: daemon.log.count("ready: ") > n_starts, "the start", 300)
    return _cpu_seconds(daemon)


def measure(folder: Path, n_alarms: int) -> dict[str, float]:
    """Milliseconds."""
    with DaemonUnderTest(folder) as daemon:
        _fill(daemon.state_dir, n_alarms)
        daemon.config_file.write_text("".join(f"[streams.rig-{i}]\n" for i in range(_STREAMS)))
        seconds = {_UNBOUNDED: _start(daemon)}
        for name, end in ("Start after a stop", daemon.stop), ("Start after a kill", daemon.kill):
            starts = []
            for _ in range(_STARTS):
                end()
                starts.append(_start(daemon))
            seconds[name] = median(starts)
        assert daemon.json(_LISTS[0])["counts"]["alarm"]["all"] == n_alarms
        for path in _LISTS:
            before = _cpu_seconds(daemon)
            for _ in range(_REQUESTS):
                daemon.get(path)
            seconds[f"`{path}`"] = (_cpu_seconds(daemon) - before) / _REQUESTS
    return {name: round(1000 * each, 1) for name, each in seconds.items()}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.load.journal", description=__doc__)
    parser.add_argument("--alarms", type=int, default=100_000)
    most, columns = parser.parse_args().alarms, {}
    for n_alarms in most // 10, most:
        with TemporaryDirectory() as folder:
            columns[f"{n_alarms:,} alarms"] = measure(Path(folder), n_alarms)
    small, large = columns.values()
    ratios = {name: round(large[name] / small[name], 2) for name in small}
    failures = [
        f"{name} takes {ratio} times as long"
        for name, ratio in ratios.items()
        if ratio >= _MOST_RATIO and name != _UNBOUNDED
    ]
    conclude("Milliseconds of CPU time", columns | {"Ratio": ratios}, failures)


if __name__ == "__main__":
    main()
