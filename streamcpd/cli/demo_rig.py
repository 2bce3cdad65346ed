"""A simulated rig with planted changes, sent to a real daemon."""

from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from rich.box import SIMPLE_HEAD
from rich.console import Console
from rich.table import Table

from streamcpd.basics.errors import RunError
from streamcpd.basics.pacing import paced
from streamcpd.client import AlarmMessage, Producer, Subscriber
from streamcpd.daemon.alarm_text import describe_alarm
from streamcpd.daemon.local import LocalDaemon

_N_RECORDS, _N_CHANNELS = 5600, 32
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
    for change in PLANTED:
        records[change.at :] = change.apply(records[change.at :])
    return records.astype(np.float32)


def run_demo(*, rate_hz: float, seed: int) -> None:
    console = Console(highlight=False, markup=False)
    with (
        TemporaryDirectory(prefix="streamcpd-demo-") as folder,
        LocalDaemon(Path(folder)) as daemon,
    ):
        console.print("Starting a daemon. The very first start compiles its kernels.")
        daemon.launch()
        daemon.wait_until_ready()
        console.print(f"Status page: http://{daemon.http}/   Metrics: http://{daemon.http}/metrics")
        console.print(
            f"A simulated rig sends {_N_RECORDS} records of {_N_CHANNELS} channels, "
            f"for {_N_RECORDS / rate_hz:.0f} s.\n"
        )
        alarms = _play(daemon, simulate_rig(seed), rate_hz, console)
    _show_summary(alarms, console)


def _play(
    daemon: LocalDaemon, records: np.ndarray, rate_hz: float, console: Console
) -> list[AlarmMessage]:
    alarms: list[AlarmMessage] = []

    def show(alarm: AlarmMessage) -> None:
        alarms.append(alarm)
        console.print(f"daemon  {describe_alarm(alarm)}", style="bold", soft_wrap=True)

    def all_tested() -> bool:
        return any(s["position"] == len(records) for s in daemon.json("/status")["streams"])

    names = [f"ch{channel}" for channel in range(_N_CHANNELS)]
    with (
        Producer(daemon.input, channel_names=names) as producer,
        Subscriber(daemon.publish) as subscriber,
    ):
        for number, block in enumerate(paced(np.split(records, len(records) // _BLOCK), rate_hz)):
            for change in PLANTED:
                if change.at // _BLOCK == number:
                    console.print(f"rig     record {change.at}: {change.story}", style="cyan")
            producer.send(block)
            while alarm := subscriber.receive(0):
                show(alarm)
        daemon.wait_for(all_tested, "the last test", timeout=300)
        while subscriber.last_id < daemon.json("/status")["last_id"]:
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
        f"with {len(unmatched)} false alarms. Delays are in records.\n"
        "Next: `streamcpd run`, then `streamcpd replay FILE` and `streamcpd watch`."
    )
