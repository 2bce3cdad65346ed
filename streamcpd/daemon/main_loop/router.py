"""The daemon's streams, and the limit on their number."""

from collections import Counter
from contextlib import suppress

from streamcpd.basics.cores import usable_cores
from streamcpd.daemon.logs import Throttle, log
from streamcpd.daemon.main_loop.intake import Intake
from streamcpd.daemon.stream_thread.feeder import Services
from streamcpd.wire.protocol import Block, MessageError, Oddity, check_stream_name

ACTIVE_SECONDS = 5.0
_RESUME_SECONDS = 86_400
_ABANDONED_SECONDS = 600.0


class Router:
    """Changed by the main loop only; `all` is a copy that any thread may take."""

    def __init__(self, services: Services) -> None:
        self.rejected: Counter[str] = Counter()  # messages that belong to no known stream
        self._services = services
        self._streams: dict[str, Intake] = {}
        self._retiring: dict[str, Intake] = {}
        self._throttle = Throttle()
        self.follow_config()
        for name in services.state_dir.streams_saved_within(_RESUME_SECONDS):
            with suppress(MessageError):
                self._find(name, now=0.0)

    @property
    def all(self) -> list[Intake]:
        return list(self._streams.values())

    def follow_config(self) -> None:
        config = self._services.config
        for stream in self.all:
            if not config.limits.unlisted_streams and stream.name not in config.listed_streams:
                self._retire(stream)
        for name in config.listed_streams:
            if name not in self._streams and name not in self._retiring:
                self._streams[name] = Intake(name, self._services)

    def offer(self, block: Block, now: float) -> Intake | None:
        """The stream that took the block; None if it was refused, and counted."""
        try:
            stream = self._find(block.stream, now)
            stream.offer(block, now)
        except MessageError as error:
            error.stream = block.stream
            self.reject(error)
            return None
        return stream

    def count(self, oddity: Oddity, now: float) -> None:
        """Raises MessageError if the stream is not allowed."""
        self._find(oddity.stream, now).tally.counts[oddity.kind] += oddity.times

    def reject(self, error: MessageError) -> None:
        if stream := self._streams.get(error.stream or ""):
            stream.reject(error)
        else:
            self.rejected[error.reason] += 1
            self._throttle.warn(error.reason, f"refused a message ({error.reason}): {error}")

    def _find(self, name: str, now: float) -> Intake:
        if name in self._streams:
            return self._streams[name]
        try:
            check_stream_name(name)
        except ValueError as error:
            raise MessageError("stream_name", str(error)) from None
        limits = self._services.config.limits
        if not limits.unlisted_streams or name in self._retiring:
            raise MessageError("unlisted_stream", f"there is no [streams] table for {name!r}")
        if len(self._streams) >= limits.streams and not self._make_room(now):
            detail = f"no room for {name!r}: limits.streams is {limits.streams}"
            raise MessageError("too_many_streams", detail)
        stream = self._streams[name] = Intake(name, self._services)
        return stream

    def _make_room(self, now: float) -> bool:
        """Without this, names that were each used once would fill the daemon for good."""
        listed = self._services.config.listed_streams
        for stream in self.all:
            if now - stream.last_arrival > _ABANDONED_SECONDS and stream.name not in listed:
                self._retire(stream)
                return True
        return False

    def _retire(self, stream: Intake) -> None:
        log.info("no longer monitored", extra={"stream": stream.name})
        self._retiring[stream.name] = self._streams.pop(stream.name)
        stream.feeder.stop()

    def tick(self, now: float) -> None:
        for stream in self.all:
            stream.tick(now)
        for name, stream in list(self._retiring.items()):
            stream.feeder.kill_if_stuck(now)
            if not stream.feeder.is_alive():
                del self._retiring[name]
                with suppress(OSError):
                    self._services.state_dir.snapshot(name).unlink()
                self.follow_config()
        n_active = sum(
            bool(s.backlog.n_samples or (s.tally.last_record_time and _lately(s, now)))
            for s in self.all
        )
        cores = self._services.config.limits.cores or usable_cores()
        self._services.threads_per_stream = max(1, cores // max(1, n_active))


def _lately(stream: Intake, now: float) -> bool:
    return now - stream.last_arrival < ACTIVE_SECONDS
