"""Failures that blind the daemon. Each waits for what must follow, and notes it if that fails."""

import random
import signal
import time
from collections import defaultdict
from collections.abc import Callable
from http.server import HTTPServer

from benchmarks.failures.cast import RATE_HZ, Rig, Victim
from benchmarks.failures.kinds import Kinds
from streamcpd.errors import RunError

_PATIENCE_SECONDS = 30
_ON_ITS_WAY_SECONDS = 1.5  # after the loss of the share, in which an all-clear may still be sent
_FAULT_SECONDS = 10  # of the rig's time, for which a fault is seen before the reload


class Blindness:
    def __init__(
        self, daemon: Victim, rigs: list[Rig], server: HTTPServer, chance: random.Random
    ) -> None:
        self._daemon, self._rigs, self._server, self._chance = daemon, rigs, server, chance
        self._away = daemon.share.with_name("away")
        self._lost_at: float | None = None
        self._outages: list[tuple[float, float]] = []
        self._untold: list[str] = []
        self._shrunk: list[int] = []
        self._n_hangs = self._n_cut = 0

    def kinds(self) -> Kinds:
        return {
            "Share lost": self._lose_share,
            "Share came back": self.mend_share,
            "Worker hung": self._hang_worker,
            "Reload amid a fault": self._reload_amid_fault,
        }

    def _words(self, event: str, stream: str, since: int = 0) -> list[dict]:
        """What the sound receiver has had on this trouble, from its `since`th message on."""
        return [
            body
            for name, body in self._server.got[since:]
            if name == "sound" and body["stream"] == stream
            if body.get("event") in (event, f"{event}_ended")
        ]

    def _stands_told(self, event: str, stream: str = "") -> bool:
        return [body["event"] for body in self._words(event, stream)[-1:]] == [event]

    def _expect_word(self, is_told: Callable[[], object], what: str) -> None:
        try:
            self._daemon.wait_for(is_told, what, _PATIENCE_SECONDS)
        except RunError:
            self._untold.append(what)

    def _lose_share(self) -> None:
        if self._lost_at is None:
            self._daemon.share.rename(self._away)
            self._lost_at = time.time()

    def mend_share(self) -> None:
        if self._lost_at is not None:
            self._expect_word(lambda: self._stands_told("input_failing"), "the lost share")
            self._outages.append((self._lost_at, time.time()))
            self._away.rename(self._daemon.share)
            self._lost_at = None

    def _hang_worker(self) -> None:
        daemon, stream = self._daemon, self._chance.choice(self._rigs).stream
        daemon.wait_for(lambda: not daemon.stream(stream)["muted_until"], "the mute's end")
        pid = daemon.wait_for(lambda: daemon.stream(stream)["worker_pid"], "a worker", 170)
        since = len(self._server.got)
        daemon.kill_child(pid, signal.SIGSTOP)
        daemon.wait_for(lambda: daemon.stream(stream)["worker_pid"] != pid, "its replacement")

        def is_told() -> bool:
            """Trouble that was told, and has had no end, is not told again."""
            return any(
                self._stands_told(event, stream) or self._words(event, stream, since)
                for event in ("failing", "dropping")
            )

        self._expect_word(is_told, f"a hung worker of {stream}")
        self._n_hangs += 1

    def _reload_amid_fault(self) -> None:
        daemon, rig = self._daemon, self._chance.choice(self._rigs)
        was_loose, rig.is_loose = rig.is_loose, True
        counts: dict[int, list[int]] = defaultdict(list)  # of records, while each fault was seen

        def lasting() -> dict | None:
            stream = daemon.stream(rig.stream)
            for fault in (each for each in stream["faults"] if not each["ended"]):
                counts[fault["id"]].append(stream["counts"]["records"])
                # A fault is told before the records in which it began are counted.
                later = sorted(set(counts[fault["id"]]))[1:]
                if later and later[-1] >= later[0] + _FAULT_SECONDS * RATE_HZ:
                    return fault
            return None

        def worker() -> int | None:
            return daemon.stream(rig.stream)["worker_pid"]

        def n_records() -> int:
            return daemon.stream(rig.stream)["counts"]["records"]

        fault = daemon.wait_for(lasting, "a fault that lasts", 170)
        former = worker()
        daemon.change_features()
        daemon.wait_for(lambda: worker() not in (None, former), "the worker with the new features")
        before = n_records()
        daemon.wait_for(lambda: n_records() > before, "its first records")
        rig.is_loose = was_loose
        # On a full disk it may resume from a snapshot with these features, and follow the fault on.
        end = next(f for f in daemon.stream(rig.stream)["faults"] if f["id"] == fault["id"])
        if end["ended"] == "monitoring began anew":
            self._n_cut += 1
            if end["stop"] < end["detected"] + _FAULT_SECONDS - 1:  # but for an unfinished frame
                self._shrunk.append(end["id"])

    def audit(self) -> tuple[dict, dict]:
        """Figures; and the cases that break each promise."""
        all_clears = [body["time"] for body in self._words("input_failing", "") if body["ended"]]
        figures = {
            "Outages of the share": len(self._outages),
            "Workers that hung": self._n_hangs,
            "Faults that a reload ended": self._n_cut,
        }
        broken = {
            "Outages and hangs that nobody was told of": self._untold,
            "All-clears while the share was lost": [
                at
                for at in all_clears
                if any(lost + _ON_ITS_WAY_SECONDS < at < back for lost, back in self._outages)
            ],
            "Faults that a reload made shorter": self._shrunk,
        }
        return figures, broken
