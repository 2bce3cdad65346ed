"""When a stream, an input or the disk is in trouble, and when it has recovered."""

import math
from collections.abc import Iterable
from tempfile import TemporaryFile
from time import time

from streamcpd.daemon.status import Refusal
from streamcpd.daemon.streams.health import StreamHealth
from streamcpd.daemon.streams.services import Services
from streamcpd.daemon.streams.stats import StreamStats
from streamcpd.daemon.trouble import UNKNOWN, Reading
from streamcpd.events import Subject

_BEHIND_SECONDS = 60.0  # a shorter spell is soon caught up on
_LOSS_SECONDS = 10.0  # for which a loss counts as going on
_FIRST_TRY_SECONDS = 10.0  # within which an input has surely been tried
_PROBE_SECONDS = 5.0
_SILENT_ENDS = {
    "ended": Reading("cut_short", "its run has ended"),
    "stale": Reading("cut_short", "it has fallen silent"),
}
# The daemon's own losses, by their counts. Those of a rig are faults.
_LOSSES = {
    "samples_over_limit": "its queue is full",
    "samples_in_failed_worker": "its worker failed",
    "samples_missed": "the daemon was away, or fell behind the rig",
}
# Refusals that cost a recording or a stream, though nothing is wrong with its rig.
_COSTLY_REFUSALS = ("file", "too_deep", "too_many_streams", "decoder_failed")


class StreamReadings:
    def __init__(self, name: str, stats: StreamStats, state: StreamHealth) -> None:
        self._name, self._stats, self._state = name, stats, state
        self._kept_up_at = math.inf
        self._lost = dict.fromkeys(_LOSSES, 0)
        self._lost_at, self._why_lost = -math.inf, ""

    def take(self, now: float) -> dict[Subject, Reading]:
        health = self._state.health
        return {
            Subject("failing", self._name): self._failing(health),
            Subject("stale", self._name): self._stale(health),
            Subject("behind", self._name): self._behind(health, now),
            Subject("dropping", self._name): self._dropping(health, now),
        }

    @staticmethod
    def _calm(health: str, recovery: str) -> Reading:
        """Only a stream that is being tested can show that it is well."""
        if health in ("ok", "warming_up"):
            return Reading("recovered", recovery)
        return _SILENT_ENDS.get(health, UNKNOWN)

    def _failing(self, health: str) -> Reading:
        if failure := self._state.failure:
            return Reading("trouble", failure)
        return self._calm(health, "it can be tested again")

    def _stale(self, health: str) -> Reading:
        if health == "stale":
            return Reading("trouble", f"no samples for {self._state.stale_seconds:g} s")
        if health == "ended":
            return _SILENT_ENDS[health]
        return Reading("recovered", "samples arrive again") if self._state.is_fed else UNKNOWN

    def _behind(self, health: str, now: float) -> Reading:
        if health != "behind" or now < self._kept_up_at:
            self._kept_up_at = now
        if now - self._kept_up_at > _BEHIND_SECONDS:
            return Reading("trouble", self._state.advice_on_pace())
        return self._calm(health, "it keeps up again")

    def _dropping(self, health: str, now: float) -> Reading:
        for key, why in _LOSSES.items():
            if (lost := self._stats.counts[key]) > self._lost[key]:
                self._lost[key], self._lost_at, self._why_lost = lost, now, why
        total = f"{sum(self._lost.values()):,} since the daemon started"
        if now - self._lost_at < _LOSS_SECONDS:
            return Reading("trouble", f"samples went unchecked, as {self._why_lost} ({total})")
        return self._calm(health, f"no more samples go unchecked ({total})")


class InputReadings:
    def __init__(self, name: str, outage_seconds: float, now: float) -> None:
        self._name, self._outage_seconds = name, outage_seconds
        self._opened_at = self._worked_at = now

    def take(
        self, obstacle: str | None, refusals: Iterable[Refusal], now: float
    ) -> dict[Subject, Reading]:
        return {
            Subject("input_failing", input=self._name): self._failing(obstacle, now),
            Subject("dropping", input=self._name): self._dropping(refusals),
        }

    def _failing(self, obstacle: str | None, now: float) -> Reading:
        if obstacle is None:
            self._worked_at = now
            if now - self._opened_at < min(_FIRST_TRY_SECONDS, self._outage_seconds):
                return UNKNOWN
            return Reading("recovered", f"{self._name} is read again")
        if now - self._worked_at < self._outage_seconds:
            return UNKNOWN
        return Reading("trouble", obstacle)

    def _dropping(self, refusals: Iterable[Refusal]) -> Reading:
        for each in refusals:
            is_costly = each.input == self._name and each.reason in _COSTLY_REFUSALS
            if is_costly and abs(time() - each.time) < _LOSS_SECONDS:
                return Reading("trouble", f"{self._name} leaves data unchecked: {each.detail}")
        return Reading("cut_short", f"{self._name} has refused nothing more")


class DiskReadings:
    """It tries the disk now and then, so that a full one is known before a recording needs it."""

    def __init__(self, services: Services) -> None:
        self._services = services
        self._next_probe = -math.inf
        self._probe_failure: str | None = None

    def take(self, failures: Iterable[str | None], now: float) -> dict[Subject, Reading]:
        """`failures` are those of the streams' own writes that have not succeeded since."""
        services = self._services
        if now >= self._next_probe:
            self._next_probe, self._probe_failure = now + _PROBE_SECONDS, self._probe()
        journals = services.recorder.logs.journals
        causes = [f"the {each.noun} journal cannot be written" for each in journals if each.failing]
        if cause := next(filter(None, [*causes, self._probe_failure, *failures]), None):
            advice = "Mend the disk before any restart, since alarms wait in memory"
            reading = Reading("trouble", f"in {services.state_dir.path}, {cause}. {advice}")
        else:
            reading = Reading("recovered", "the state directory is written again")
        return {Subject("disk_failing"): reading}

    def _probe(self) -> str | None:
        try:
            with TemporaryFile(dir=self._services.state_dir.path, buffering=0) as file:
                file.write(bytes(4096))
        except FileNotFoundError:  # the journals make it anew, or fail
            return None
        except OSError as error:
            return f"nothing can be written ({error.strerror})"
        return None
