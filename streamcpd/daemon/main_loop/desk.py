"""What people ask of single alarms and streams. The HTTP threads call it."""

from typing import Any

from streamcpd.basics.durations import describe_duration
from streamcpd.daemon.logs import log
from streamcpd.daemon.main_loop.intake import Intake
from streamcpd.daemon.main_loop.router import Router
from streamcpd.daemon.stream_thread.feeder import Services
from streamcpd.daemon.web.view import HeatView


class Desk:
    def __init__(self, services: Services, router: Router) -> None:
        self._services, self._router = services, router

    def _stream(self, name: str) -> Intake | None:
        return next((stream for stream in self._router.all if stream.name == name), None)

    def heat(self, stream: str) -> HeatView | None:
        found = self._stream(stream)
        return found.heat() if found else None

    def alarm(self, alarm_id: int) -> dict[str, Any] | None:
        if (alarm := self._services.journal.get(alarm_id)) is None:
            return None
        return alarm | {"extract": self._services.state_dir.extracts.of(alarm)}

    def review(self, alarm_id: int, verdict: str, note: str | None) -> dict[str, Any] | None:
        if (alarm := self._services.journal.review(alarm_id, verdict, note)) is None:
            return None
        stream = self._stream(alarm["stream"])
        for shown in list(stream.tally.alarms) if stream else ():
            if shown["id"] == alarm_id:
                shown["review"] = alarm["review"]
        log.info("alarm %d is marked %s", alarm_id, alarm["review"]["verdict"])
        return alarm

    def mute(self, stream: str, seconds: float) -> dict[str, Any] | None:
        if self._stream(stream) is None:
            return None
        mutes = self._services.state_dir.mutes
        mutes.set(stream, seconds)
        message = f"muted for {describe_duration(seconds)}" if seconds else "no longer muted"
        log.info("%s", message, extra={"stream": stream})
        self._services.publisher.status(stream, "muted" if seconds else "unmuted", message=message)
        return {"stream": stream, "muted_until": mutes.until(stream)}
