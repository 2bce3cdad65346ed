"""The faults, and a run of them."""

import random
import shutil
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path

import psutil

from benchmarks.faults.audit import audit
from benchmarks.faults.cast import STREAMS, Listener, Rig, Victim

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


def _faults(
    daemon: Victim, rigs: list[Rig], visitor: Listener, chance: random.Random
) -> Iterator[tuple[str, Callable[[], object]]]:
    """Each kind once in every round, in a new order."""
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

    kinds: dict[str, Callable[[], object]] = {
        "Daemon killed": lambda: restart(daemon.kill),
        "Daemon stopped, and its journal damaged": lambda: restart(daemon.stop, damage("*.sqlite")),
        "Worker killed": lambda: daemon.kill_child(
            daemon.stream(chance.choice("ab"))["worker_pid"]
        ),
        "Workers' template killed": kill_template,
        "Disk filled": lambda: daemon.set_disk(is_full=True),
        "Disk freed": lambda: daemon.set_disk(is_full=False),
        "Journal damaged or removed": damage("*.sqlite"),
        "Snapshot or kept window damaged or removed": damage("*/*.npz"),
        "Kernel cache damaged": damage_kernels,
        "State directory removed": lambda: shutil.rmtree(state, ignore_errors=True),
        "Rig restarted": lambda: chance.choice(rigs).restart.set(),
        "Subscriber came or went": lambda: setattr(visitor, "away", not visitor.away),
    }
    while True:
        yield from chance.sample(list(kinds.items()), len(kinds))


def run(folder: Path, n_faults: int, seed: int) -> tuple[dict, dict]:
    chance, done = random.Random(seed), Counter[str]()
    with Victim(folder) as daemon:
        rigs = [Rig(daemon.input, stream) for stream in STREAMS]
        listeners = [Listener(daemon.publish), Listener(daemon.publish)]
        daemon.revive()
        for actor in (*rigs, *listeners):
            actor.start()
        try:
            daemon.wait_for(lambda: all(map(daemon.alarms, STREAMS)), "the first alarms")
            for name, fault in islice(_faults(daemon, rigs, listeners[1], chance), n_faults):
                time.sleep(chance.uniform(0, 1))  # so that faults meet in every state
                fault()
                done[name] += 1
            journal = _recover(daemon, rigs, listeners)
        finally:
            for actor in (*rigs, *listeners):
                actor.done.set()
                actor.join()
    figures, broken = audit(daemon.whole_log(), [each.heard for each in listeners], journal)
    return dict(sorted(done.items())) | figures, broken


def _recover(daemon: Victim, rigs: list[Rig], listeners: list[Listener]) -> list[dict]:
    """Both streams must alarm again. Gives the journal as a new daemon finds it."""
    daemon.set_disk(is_full=False)
    listeners[1].away, since = False, daemon.json("/status")["last_id"]
    daemon.wait_for(
        lambda: {a["stream"] for a in daemon.json(f"/alarms?after={since}")} == set(STREAMS),
        "both streams to alarm again",
        timeout=120,
    )
    for rig in rigs:
        rig.done.set()
        rig.join()
    daemon.stop()
    daemon.revive()
    status = daemon.json("/status")
    end = f"{status['journal']}:{status['last_id']}:"
    daemon.wait_for(lambda: all(e.position.startswith(end) for e in listeners), "the subscribers")
    return daemon.alarms()
