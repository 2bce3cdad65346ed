"""The daemon's streams, and the limit on their number."""

from collections import Counter, deque
from concurrent.futures import Future
from contextlib import suppress
from time import time
from typing import Any

from msgspec import to_builtins

from streamcpd.daemon.logs import Throttle, log
from streamcpd.daemon.status import Refusal
from streamcpd.daemon.store.requests import Request, pending
from streamcpd.daemon.streams.memory import MemoryBudget
from streamcpd.daemon.streams.runs import OpenRun, streams_with_open_runs
from streamcpd.daemon.streams.services import Services
from streamcpd.daemon.streams.stream import Arrival, Stream
from streamcpd.runtime.threads import usable_cores
from streamcpd.wire.protocol import (
    DEFAULT_STREAM,
    MAX_NAME_BYTES,
    Block,
    Decoded,
    MessageError,
    RunEvent,
    check_stream_name,
)

ACTIVE_SECONDS = 5.0
_RESUME_SECONDS = 86_400
_ABANDONED_SECONDS = 600.0
_REFUSALS_KEPT = 20


class Router:
    """Changed by the main loop only; `all` is a copy that any thread may take."""

    def __init__(self, services: Services) -> None:
        self.rejected: Counter[str] = Counter()  # messages that belong to no known stream
        self.refusals: dict[str | None, Refusal] = {}  # the latest of those, by the name they gave
        self._services = services
        self._budget = MemoryBudget()
        self._requests: dict[Request, Stream] = {}
        self._events: deque[tuple[RunEvent, Future[dict[str, Any] | None]]] = deque()
        self._evicted: set[str] = set()
        self._streams: dict[str, Stream] = {}
        self._retiring: dict[str, Stream] = {}
        self._throttle = Throttle()
        self.follow_config()
        recent = services.state_dir.streams_saved_within(_RESUME_SECONDS)
        for name in (*recent, *streams_with_open_runs(services.state_dir)):
            if len(self._streams) >= services.config.limits.streams:
                break
            with suppress(MessageError):
                self._find(name, now=0.0)
        self._restored = set(self._streams)

    @property
    def all(self) -> list[Stream]:
        return list(self._streams.values())

    @property
    def shown(self) -> list[Stream]:
        """Where all senders name their streams, nobody has asked for `default`."""
        streams, unnamed = self.all, self._streams.get(DEFAULT_STREAM)
        if unnamed is None or len(streams) == 1 or DEFAULT_STREAM in self._services.config.streams:
            return streams
        awaited = any(source.owner == DEFAULT_STREAM for source in self._services.config.inputs)
        stats = unnamed.stats
        is_used = awaited or stats.position or stats.rejected or unnamed.feeder.runs.status()
        return [stream for stream in streams if is_used or stream is not unnamed]

    def follow_config(self) -> None:
        config = self._services.config
        for stream in self.all:
            if not config.limits.unlisted_streams and stream.name not in config.listed_streams:
                self._retire(stream)
        for name in config.listed_streams:
            if name not in self._streams and name not in self._retiring:
                self._streams[name] = Stream(name, self._services, self._budget)

    def take(self, item: Decoded, arrival: Arrival) -> Stream | None:
        """Gives the stream that took a block. What is refused is counted."""
        try:
            if isinstance(item, Block):
                stream = self._find(item.stream, arrival.now)
                stream.offer(item, arrival)
                return stream
            if isinstance(item, RunEvent):
                self._hear(item, arrival.now)
            else:
                self._find(item.stream, arrival.now).stats.counts[item.kind] += item.times
        except MessageError as error:
            error.stream = item.stream
            self.reject(error, arrival.source)
        return None

    def _hear(self, event: RunEvent, now: float) -> None:
        """From an input. Raises MessageError if the stream is not allowed."""
        is_end = event.event == "end"
        if stream := self.get(event.stream) if is_end else self._find(event.stream, now):
            stream.hear(event, now)

    def _hear_person(self, event: RunEvent, now: float) -> dict[str, Any] | None:
        """The stream's run, if it has had one. A name that no rig has used may be a slip."""
        name = event.stream
        if event.event != "start":
            if (stream := self.get(name)) is None:
                return None
            if event.event == "phase" and not stream.feeder.runs.is_open:
                return None
            stream.hear(event, now, by_hand=True)
            return to_builtins(stream.feeder.runs.status())
        is_known = name in self._streams or name in self._services.state_dir.streams_with_runs()
        alike = [other for other in self._streams if other.casefold() == name.casefold()]
        if alike and not is_known:
            raise MessageError(
                "stream_name", f"there is no stream {name!r}, but there is {alike[0]!r}"
            )
        stream = self._find(name, now)
        runs, listed = stream.feeder.runs, self._services.config.listed_streams
        is_real = runs.has_ever_had_samples or runs.is_awaited or name in listed
        stream.hear(event, now, is_awaited=is_real, by_hand=True)
        warning = f"no samples have ever come for {name!r}; until some do, its silence calls nobody"
        return {**to_builtins(runs.status()), "warning": None if is_real else warning}

    def hear_soon(self, event: RunEvent) -> Future[dict[str, Any] | None]:
        """For other threads."""
        outcome: Future[dict[str, Any] | None] = Future()
        self._events.append((event, outcome))
        return outcome

    def _serve_events(self, now: float) -> None:
        while self._events:
            event, outcome = self._events.popleft()
            try:
                outcome.set_result(self._hear_person(event, now))
            except MessageError as error:
                outcome.set_exception(error)

    def reject(self, error: MessageError, source: str) -> None:
        if stream := self._streams.get(error.stream or ""):
            stream.reject(error, source)
            return
        self.rejected[error.reason] += 1
        name, detail = error.stream and error.stream[:MAX_NAME_BYTES], str(error)[:300]
        count = self.refusals.pop(name).messages if name in self.refusals else 0
        latest = Refusal(name, source, error.reason, detail, count + 1, time())
        self.refusals = dict([*self.refusals.items(), (name, latest)][-_REFUSALS_KEPT:])
        where = f"for {name!r} on {source}" if name else f"on {source}"
        self._throttle.warn(error.reason, f"refused a message ({error.reason}) {where}: {detail}")

    def open_runs(self) -> dict[str, OpenRun]:
        """By stream."""
        return {each.name: at for each in self.all if (at := each.feeder.runs.reached())}

    def get(self, name: str) -> Stream | None:
        return self._streams.get(name)

    def _find(self, name: str, now: float) -> Stream:
        if name in self._streams:
            return self._streams[name]
        try:
            check_stream_name(name)
        except ValueError as error:
            raise MessageError("stream_name", str(error)) from None
        limits = self._services.config.limits
        if name in self._retiring:
            raise MessageError("unlisted_stream", f"{name!r} is being dropped just now")
        if not limits.unlisted_streams:
            raise MessageError("unlisted_stream", f"there is no [streams] table for {name!r}")
        if len(self._streams) >= limits.streams and not self._make_room(now):
            detail = f"no room for {name!r}: limits.streams is {limits.streams}; "
            detail += "raise it, or free a place with `streamcpd drop`"
            raise MessageError("too_many_streams", detail)
        stream = self._streams[name] = Stream(name, self._services, self._budget)
        return stream

    def _make_room(self, now: float) -> bool:
        """Without this, names that were each used once would fill the daemon for good."""
        listed = self._services.config.listed_streams
        for stream in reversed(self.all):
            if stream.name in listed:
                continue
            if now - stream.state.last_arrival > _ABANDONED_SECONDS:
                self._retire(stream)
                return True
            if stream.name in self._restored and not stream.stats.last_record_time:
                self._evicted.add(stream.name)  # its rig may yet come back, so its snapshot stays
                self._retire(stream)
                return True
        return False

    def _serve_requests(self) -> None:
        """Each is answered once it has been carried out."""
        state_dir, listed = self._services.state_dir, self._services.config.listed_streams
        for request in pending(state_dir.requests):
            if request in self._requests:
                continue
            if stream := self._streams.get(request.stream):
                self._requests[request] = stream
                if request.action == "drop" and stream.name not in listed:
                    self._retire(stream)
                else:
                    log.info("is reset on request", extra={"stream": stream.name})
                    stream.feeder.reset()
            else:
                had_snapshot = state_dir.snapshot(request.stream).exists()
                state_dir.remove_snapshot(request.stream)
                request.answer("dropped" if had_snapshot else "unknown")
        for request, stream in list(self._requests.items()):
            is_kept = self._streams.get(stream.name) is stream
            if not (stream.feeder.reset_asked if is_kept else stream.name in self._retiring):
                del self._requests[request]
                request.answer("reset" if is_kept else "dropped")

    def _retire(self, stream: Stream) -> None:
        log.info("no longer monitored", extra={"stream": stream.name})
        self._retiring[stream.name] = self._streams.pop(stream.name)
        self._budget.granted.pop(stream.name, None)
        stream.feeder.stop()

    def tick(self, now: float) -> None:
        for stream in self.all:
            stream.tick(now)
        for name, stream in list(self._retiring.items()):
            stream.feeder.watch(now)
            if not stream.feeder.is_alive():
                del self._retiring[name]
                stream.feeder.hang_watch.kill_abandoned()
                if name not in self._evicted:
                    stream.feeder.close_for_good()
                self._services.recorder.forget(name)
                self._evicted.discard(name)
                self.follow_config()
        self._serve_requests()
        self._serve_events(now)
        n_active = sum(
            bool(s.backlog.n_samples or (s.stats.last_record_time and _lately(s, now)))
            for s in self.all
        )
        cores = self._services.config.limits.cores or usable_cores()
        self._services.threads_per_stream = max(1, cores // max(1, n_active))


def _lately(stream: Stream, now: float) -> bool:
    return now - stream.state.last_arrival < ACTIVE_SECONDS
