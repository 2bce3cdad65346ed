"""Sends samples to a daemon at the pace of a rig, and asks it what became of them."""

import json
import secrets
import sys
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

import numpy as np
import zmq

from streamcpd.client.link import Link, milliseconds_until
from streamcpd.errors import RunError
from streamcpd.wire.protocol import INQUIRY_TOPIC, side_door
from streamcpd.wire.sockets import KeyFile

_CONNECT_SECONDS = 3.0
_ANSWER_SECONDS = 60.0
_LOOK_SECONDS = 1.0  # between looks for refusals while it sends
_SETTLED_SECONDS = 2.0  # longer than the daemon holds a message of another width
_LOST = ("queue_full", "worker_failed", "features")  # the other reasons lie in the file


def paced(blocks: Iterable[np.ndarray], rate_hz: float) -> Iterator[np.ndarray]:
    """Yield each block when its last sample is due. Delays do not add up."""
    started, n_samples = time.monotonic(), 0
    for block in blocks:
        n_samples += len(block)
        time.sleep(max(0.0, started + n_samples / rate_hz - time.monotonic()))
        yield block


def alarm_sockets(input_endpoint: str) -> list[str]:
    """Return the endpoints at which the daemon with this input may publish."""
    host, _, port = input_endpoint.removeprefix("tcp://").rpartition(":")
    is_local = host in ("localhost", "[::1]") or host.startswith("127.")
    found = []
    if sys.platform == "linux":
        found.append(side_door(input_endpoint))
        if is_local:
            found.append(side_door(f"tcp://*:{port}"))
    if not is_local and port == "5570":
        found.append(f"tcp://{host}:5571")
    return found


class Receipt:
    """Make it before sending. `is_available` is false if no daemon answers at the `endpoints`."""

    def __init__(
        self, endpoints: list[str], stream: str, key: KeyFile | None, server_key: KeyFile | None
    ) -> None:
        self._stream, self._next_look = stream, time.monotonic() + _LOOK_SECONDS
        self._link = Link(zmq.SUB, endpoints[0], key, server_key, {}) if endpoints else None
        self._before: dict[str, Any] = {}
        if self._link:
            for endpoint in endpoints[1:]:
                self._link.socket.connect(endpoint)
            with suppress(RunError):
                self._before = self._ask(_CONNECT_SECONDS)

    @property
    def is_available(self) -> bool:
        return bool(self._before)

    def _ask(self, patience: float = _ANSWER_SECONDS) -> dict[str, Any]:
        assert self._link is not None
        socket, deadline = self._link.socket, time.monotonic() + patience
        topic = INQUIRY_TOPIC + f"{secrets.token_hex(8)}.{self._stream}".encode()
        socket.subscribe(topic)
        while time.monotonic() < deadline:
            if socket.poll(min(milliseconds_until(deadline), 200)):
                heard, body = socket.recv_multipart()
                if heard == topic:
                    socket.unsubscribe(topic)
                    return dict(json.loads(body))
            elif self._before and not self._link.connected():
                break
        raise RunError("the daemon stopped answering before it had tested all the samples")

    def _since(self, answer: dict[str, Any], part: str) -> Counter[str]:
        return Counter(answer[part]) - Counter(self._before[part])

    def _was_refused(self, answer: dict[str, Any]) -> bool:
        return bool(answer["refused"] > self._before["refused"])

    def check_early(self) -> None:
        """Raises RunError if all so far was in vain, which spares sending the rest."""
        if self.is_available and time.monotonic() > self._next_look:
            self._next_look = time.monotonic() + _LOOK_SECONDS
            answer = self._ask()
            counts, dropped = self._since(answer, "counts"), self._since(answer, "dropped")
            if not counts["records"] and dropped["features"]:
                raise RunError(f"nothing was tested: {'; '.join(answer['advice'])}")
            if not counts["samples"] and self._was_refused(answer):
                raise RunError(f"the daemon refused the stream {answer['refusal']}")

    def outcome(self, sent: int) -> str:
        """Waits until all is tested. Raises RunError if samples were lost, or no test ran."""
        answer, changed_at = self._ask(), time.monotonic()
        while not answer["idle"] or self._since(answer, "counts")["samples"] < sent:
            still = time.monotonic() - changed_at
            if answer["idle"] and still > (
                _SETTLED_SECONDS if self._was_refused(answer) else _ANSWER_SECONDS
            ):
                break
            time.sleep(0.05)
            earlier, answer = answer, self._ask()
            if (answer["counts"], answer["refused"]) != (earlier["counts"], earlier["refused"]):
                changed_at = time.monotonic()
        return self._verdict(answer, sent)

    def _verdict(self, answer: dict[str, Any], sent: int) -> str:
        counts, dropped = self._since(answer, "counts"), self._since(answer, "dropped")
        summary = ", ".join(
            f"{counts[name]:,} {words}"
            for name, words in (
                ("records", "records accepted"),
                ("tests", "tests"),
                ("alarms", "alarms"),
                ("tests_skipped", "tests skipped"),
            )
            if counts[name] or name != "tests_skipped"
        )
        summary += "".join(f", {n:,} samples dropped ({reason})" for reason, n in dropped.items())
        advice = "".join(f"; {text}" for text in answer["advice"])
        missing = sent - counts["samples"]
        if missing > 0:
            why = f"refused {answer['refusal']}" if self._was_refused(answer) else "never counted"
            raise RunError(f"{summary}; {missing:,} samples were {why}")
        if any(dropped[reason] for reason in _LOST):
            raise RunError(summary + advice)
        if not counts["tests"]:
            too_few = "; these records are too few for a test: the stream is still warming up"
            if counts["records_baseline"]:
                too_few += f", and spent {counts['records_baseline']:,} on fitting its features"
            raise RunError(f"nothing was tested: {summary}{advice or too_few}")
        if answer["health"] == "failing" and not counts["alarms"]:
            raise RunError(summary + advice)
        return summary + advice

    def close(self) -> None:
        if self._link:
            self._link.close(0)
