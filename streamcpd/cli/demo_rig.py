"""A simulated rig with planted changes, sent to a real daemon."""

import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from rich.box import SIMPLE_HEAD
from rich.console import Console
from rich.table import Table

from streamcpd.cli.sending import paced
from streamcpd.client import AlarmMessage, Producer, Subscriber
from streamcpd.daemon.local import LocalDaemon
from streamcpd.errors import RunError
from streamcpd.events import event_from

_N_RECORDS, _N_CHANNELS = 6400, 32
_RATE_HZ = 600  # as the rig states it, at whatever pace it is played
_DEAD_FROM_THE_START = 31
_BLOCK = 20
_MATCH_RECORDS = 100


class Planted(NamedTuple):
    at: int
    story: str
    apply: Callable[[np.ndarray], np.ndarray]


def _on(*channels: int) -> np.ndarray:
    return np.isin(np.arange(_N_CHANNELS), channels)


PLANTED = (
    Planted(1500, "ch4-7 rise", lambda x: x + 1.5 * _on(4, 5, 6, 7)),
    Planted(3000, "ch20-21 noisy", lambda x: x * (1 + 2 * _on(20, 21))),
    Planted(4500, "ch10-17 die", lambda x: x * ~_on(*range(10, 18))),
)


def simulate_rig(seed: int) -> np.ndarray:
    records = np.random.default_rng(seed).normal(size=(_N_RECORDS, _N_CHANNELS))
    records[:, _DEAD_FROM_THE_START] = 0
    for change in PLANTED:
        records[change.at :] = change.apply(records[change.at :])
    return records.astype(np.float32)


def run_demo(*, rate_hz: float, seed: int) -> None:
    console = Console(highlight=False, markup=False)
    with (
        TemporaryDirectory(prefix="streamcpd-demo-") as folder,
        _Hook() as hook,
        LocalDaemon(Path(folder)) as daemon,
    ):
        console.print("Starting a daemon. The very first start compiles its kernels.")
        config = Path(folder, "demo.toml")
        config.write_text(f'[[notify]]\nurl = "http://127.0.0.1:{hook.server_port}/"\n')
        daemon.launch(f"--config={config}")
        daemon.wait_until_ready()
        console.print(f"Status page: http://{daemon.http}/   Metrics: http://{daemon.http}/metrics")
        console.print(
            f"A simulated rig sends {_N_RECORDS} records of {_N_CHANNELS} channels, "
            f"for {_N_RECORDS / rate_hz:.0f} s. Its ch{_DEAD_FROM_THE_START} is dead already.\n"
        )
        alarms = _play(daemon, simulate_rig(seed), rate_hz, console)
        _show_summary(alarms, console)
        _show_what_follows(daemon, alarms, hook, console)
        if console.is_terminal and sys.stdin.isatty():
            with suppress(EOFError, KeyboardInterrupt):
                input(f"Look at http://{daemon.http}/, and press Enter to stop. ")


class _Hook(HTTPServer):
    """Stands for a lab's own service, to which `[[notify]]` posts."""

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _Post)
        self.n_posts = 0
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def server_close(self) -> None:
        self.shutdown()
        super().server_close()


class _Post(BaseHTTPRequestHandler):
    server: _Hook

    def do_POST(self) -> None:
        self.rfile.read(int(self.headers["Content-Length"]))
        self.server.n_posts += 1
        self.send_response_only(204)
        self.end_headers()


def _show_what_follows(
    daemon: LocalDaemon, alarms: list[AlarmMessage], hook: _Hook, console: Console
) -> None:
    daemon.wait_for(lambda: not daemon.json("/status")["notify"][0]["waiting"], "the webhook")
    events = (line.split("\t") for line in daemon.get("/alarms?format=bids")[1].splitlines())
    lines = [
        f"\nA webhook was told {hook.n_posts} times, of the faults and the alarms.",
        "Each has a page, with its data and buttons for your verdict:",
        *(
            f"  http://{daemon.http}/faults/{f['id']}  {f['summary']}"
            for f in daemon.json("/faults")
        ),
        *(f"  http://{daemon.http}/alarms/{alarm['id']}  {alarm['summary']}" for alarm in alarms),
        f"`streamcpd alarms --http {daemon.http} --format bids` gives an events file that begins:",
        *(f"  {onset[:6]:8}{duration:10}{kind}" for onset, duration, kind, *_ in events),
        "Next: `streamcpd run`, then `streamcpd replay FILE` and `streamcpd watch`.",
    ]
    console.print("\n".join(lines), soft_wrap=True)


def _play(
    daemon: LocalDaemon, records: np.ndarray, rate_hz: float, console: Console
) -> list[AlarmMessage]:
    alarms: list[AlarmMessage] = []
    faults: list[AlarmMessage] = []

    def show(alarm: AlarmMessage) -> None:
        if "event" in alarm:
            faults.append(alarm)
            console.print(f"daemon  {event_from(alarm).line()}", style="bold red", soft_wrap=True)
            return
        alarms.append(alarm)
        console.print(f"daemon  {event_from(alarm).line()}", style="bold", soft_wrap=True)

    def all_tested() -> bool:
        return any(s["position"] == len(records) for s in daemon.json("/status")["streams"])

    names = [f"ch{channel}" for channel in range(_N_CHANNELS)]
    with (
        Producer(daemon.input, channel_names=names, rate_hz=_RATE_HZ) as producer,
        Subscriber(daemon.publish, faults=True) as subscriber,
    ):
        for number, block in enumerate(paced(np.split(records, len(records) // _BLOCK), rate_hz)):
            for change in PLANTED:
                if change.at // _BLOCK == number:
                    console.print(f"rig     record {change.at}: {change.story}", style="cyan")
            producer.send(block)
            while alarm := subscriber.receive(0):
                show(alarm)
        daemon.wait_for(all_tested, "the last test", timeout=300)
        while len(alarms) + len(faults) < len(daemon.json("/alarms") + daemon.json("/faults")):
            if (alarm := subscriber.receive(30)) is None:
                raise RunError("the daemon raised an alarm that did not reach the subscriber")
            show(alarm)
    return alarms


def _show_summary(alarms: list[AlarmMessage], console: Console) -> None:
    table = Table("Planted", "At", "Found at", "Delay", "Seen", "Top channels", box=SIMPLE_HEAD)

    def cells(alarm: AlarmMessage) -> list[str]:
        delay = alarm["detected_at"] - alarm["index"]
        return [str(alarm["index"]), str(delay), alarm["seen"], " ".join(alarm.channel_names[:4])]

    unmatched = list(alarms)
    for change in PLANTED:
        near = [a for a in unmatched if abs(a["index"] - change.at) <= _MATCH_RECORDS]
        table.add_row(change.story, str(change.at), *(cells(near[0]) if near else ["missed"]))
        if near:
            unmatched.remove(near[0])
    for alarm in unmatched:
        table.add_row("nothing", "", *cells(alarm))
    console.print(table)
    console.print(
        f"Found {len(alarms) - len(unmatched)} of {len(PLANTED)} planted changes, "
        f"with {len(unmatched)} false alarms. Delays are in records."
    )
