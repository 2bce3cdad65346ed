"""The kinds of failure, by name."""

import random
import shutil
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from http.server import HTTPServer
from itertools import count
from pathlib import Path

import psutil

from benchmarks.failures.cast import STREAMS, Listener, Rig, Victim
from streamcpd.daemon.store.requests import ask

Kinds = dict[str, Callable[[], object]]

_BAD_ANSWERS = (400, 404, 500, 503, "stalls", "hangs up")
_SMALL_KERNELS = ("_accumulate", "_mean_row", "_pair_variances")  # these compile again in a second


def _damage(files: list[Path], chance: random.Random) -> None:
    """Flip a byte of one of them, cut it short, or remove it."""
    with suppress(OSError, IndexError):
        file, how = chance.choice(sorted(files)), chance.random()
        content = file.read_bytes()
        if how < 0.2:
            file.unlink()
        with file.open("r+b") as opened:
            if how < 0.4:
                opened.truncate(chance.choice([0, len(content) // 2]))
            else:
                at = chance.choice([at for at, byte in enumerate(content) if byte])
                opened.seek(at)
                opened.write(bytes([content[at] ^ 0x10]))


def of_the_machine(daemon: Victim, chance: random.Random) -> Kinds:
    state = daemon.state_dir

    def restart(end: Callable[[], object], meanwhile: Callable[[], object] = lambda: None) -> None:
        end()
        meanwhile()
        daemon.revive()

    def damage(pattern: str) -> Callable[[], None]:
        return lambda: _damage(list(state.glob(pattern)), chance)

    def damage_kernels() -> None:
        _damage(list(daemon.package.rglob(f"*.{chance.choice(_SMALL_KERNELS)}-*.nb?")), chance)

    def kill_template() -> None:
        for template in psutil.Process(daemon.process.pid).children():
            daemon.kill_child(template.pid)

    return {
        "Daemon killed": lambda: restart(daemon.kill),
        "Daemon stopped, and its journal damaged": lambda: restart(daemon.stop, damage("*.sqlite")),
        "Worker killed": lambda: daemon.kill_child(
            daemon.stream(chance.choice(list(STREAMS)))["worker_pid"]
        ),
        "Workers' template killed": kill_template,
        "Disk filled": lambda: daemon.set_disk(is_full=True),
        "Disk freed": lambda: daemon.set_disk(is_full=False),
        "Journal damaged or removed": damage("*.sqlite"),
        "Snapshot or kept window damaged or removed": damage("*/*.npz"),
        "Kernel cache damaged": damage_kernels,
        "State directory removed": lambda: shutil.rmtree(state, ignore_errors=True),
    }


def of_the_lab(daemon: Victim, rigs: list[Rig], chance: random.Random) -> Kinds:
    labels = (f"subject {number}" for number in count(1))

    def order(action: Callable[..., None], *arguments: str) -> None:
        rig = chance.choice(rigs)
        rig.orders.append(partial(action, rig, *arguments))

    def post(path: str, **fields: object) -> None:
        daemon.post(path, {"stream": chance.choice(rigs).stream, **fields})

    def loosen() -> None:
        rig = chance.choice(rigs)
        rig.is_loose = not rig.is_loose

    def reset() -> None:
        daemon.wait_for((daemon.state_dir / "windows").is_dir, "the state directory")
        ask(daemon.state_dir, "reset", chance.choice(rigs).stream)

    return {
        "Rig restarted": lambda: order(Rig.restart),
        "Rig fell silent": lambda: order(Rig.pause),
        "Channel began or ceased to flap": loosen,
        "Run started by its rig": lambda: order(Rig.start_run, next(labels)),
        "Run started over HTTP": lambda: post("/runs/start", label=next(labels)),
        "Run ended": lambda: order(Rig.end_run),
        "Stream muted for a second": lambda: post("/mute", seconds=1),
        "Stream reset": reset,
        "Features changed by a reload": daemon.change_features,
    }


def of_those_who_listen(visitor: Listener, server: HTTPServer, chance: random.Random) -> Kinds:
    return {
        "Subscriber came or went": lambda: setattr(visitor, "away", not visitor.away),
        "Receiver failed": lambda: server.statuses.update(failing=chance.choice(_BAD_ANSWERS)),
        "Receiver recovered": server.statuses.clear,
    }
