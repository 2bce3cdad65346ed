"""A client of SpikeGLX's command server, with a stream for each probe.

Every error lands in the operator's log. So it asks before it fetches, and waits after an error.
"""

import re
import socket
from dataclasses import dataclass
from time import monotonic
from typing import NamedTuple

import numpy as np

from streamcpd.daemon.inputs.threaded import ThreadedInput
from streamcpd.daemon.logs import log
from streamcpd.daemon.settings.schema import SpikeGlxInputConfig
from streamcpd.daemon.streams.router import Router
from streamcpd.daemon.streams.runs import OpenRun
from streamcpd.wire.decoders.spikeglx import Commands, Probe, ServerError
from streamcpd.wire.protocol import MessageError, Phase, RunEvent, as_run_label

_TURN_SECONDS, _IDLE_SECONDS = 0.1, 0.5  # the server hangs up after 10 s without a request
_ANSWER_SECONDS = 5.0
_MOST_KEPT_SECONDS, _SURELY_KEPT_SECONDS = 8.0, 1.5  # it keeps 2 to 8 s, by its memory
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 1.0, 600.0
_STEADY_SECONDS = 60.0  # without an error, after which the pauses start short again
# While no file is written, the operator can load another table of sites and gains.
_GAINS_PER_TURN, _TURNS_PER_GEOMETRY = 4, 5


@dataclass
class _Followed:
    probe: Probe
    next_sample: int | None = None  # until its first samples of this run have been seen
    has_skipped: bool = False
    n_looks: int = 0  # at its table


class _Count(NamedTuple):
    samples: int
    at: float


def _has_other_table(commands: Commands, each: _Followed) -> bool:
    """It asks for a few of the gains each time, and now and then for the sites."""
    number, layout = each.probe.number, each.probe.layout
    width, each.n_looks = layout.samples.shape[1], each.n_looks + 1
    stride = -(-width // _GAINS_PER_TURN)
    some = range(each.n_looks % stride, width, stride)
    if layout.gains is not None and not np.array_equal(
        commands.gains(number, some), layout.gains[some]
    ):
        return True
    is_due = each.n_looks % _TURNS_PER_GEOMETRY == 0
    return is_due and commands.montage(number, width) != layout.montage


class SpikeGlxInput(ThreadedInput):
    """Fetches each probe's AP band from SpikeGLX, in a thread."""

    def __init__(self, config: SpikeGlxInputConfig, router: Router) -> None:
        super().__init__(config.label, router)
        self._config = config
        own = re.compile(re.escape(config.prefix) + r"imec\d+\.ap")
        self._open = {name: at for name, at in router.open_runs().items() if own.fullmatch(name)}
        self._followed: list[_Followed] | None = None
        self._label: str | None = None
        self._kept_seconds = _MOST_KEPT_SECONDS
        self._pause, self._failed_at = 0.0, -_STEADY_SECONDS
        self.start(self._connect)

    def _connect(self) -> None:
        is_connected = False
        try:
            with (
                socket.create_connection(self._config.host_and_port, _ANSWER_SECONDS) as link,
                link.makefile("rb") as answers,
            ):
                is_connected, self._followed = True, None
                link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                commands = Commands(link.sendall, answers)
                while True:
                    self._turn(commands)
        except MessageError as error:
            self._back_off()
            self.hand_over(error)
            self.complain(
                "error", f"is not understood: {error}. Is that SpikeGLX's command server?"
            )
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or error
            advice = "in SpikeGLX, enable the server under Options, Command Server Settings"
            if is_connected and isinstance(error, TimeoutError):
                advice = "SpikeGLX may be starting or stopping a run, or the network may be down"
            self.complain("link", f"does not answer ({cause}); {advice}")
        self.disconnects += is_connected
        self.state = None
        self.rest(_IDLE_SECONDS)

    def _turn(self, commands: Commands) -> None:
        started = monotonic()
        try:
            is_running = commands.is_running()
        except ServerError as error:
            self._note_error(error)
            self.rest(self._pause)
            return
        self.mended("link")
        if not is_running:
            self.state, self._followed = "no run is going", None
            self.mended("error", "probes")
            self.hand_over(*(RunEvent(stream, "end") for stream in self._open))
            self._open.clear()
            self._pause = 0.0
        elif started >= self._failed_at + self._pause:
            try:
                self._follow_run(commands)
                self.mended("error")
            except ServerError as error:
                self._followed = None
                self._note_error(error)
        self.rest(started + (_TURN_SECONDS if self._followed else _IDLE_SECONDS) - monotonic())

    def _back_off(self) -> None:
        now = monotonic()
        if self._pause and now - self._failed_at < self._pause + _STEADY_SECONDS:
            self._pause = min(2 * self._pause, _LONGEST_PAUSE_SECONDS)
        else:
            self._pause = _FIRST_PAUSE_SECONDS
        self._failed_at = now

    def _note_error(self, error: ServerError) -> None:
        self._back_off()
        if "Not running" not in str(error):  # the run stopped between two requests
            age = (
                "; SpikeGLX must be of May 2022 or later" if "Unknown command" in str(error) else ""
            )
            self.hand_over(MessageError("server_error", f"{error}{age}"))
            self.complain("error", f"answers with an error: {error}{age}")

    def _follow_run(self, commands: Commands) -> None:
        label = as_run_label(commands.run_name())
        if self._followed is None or label != self._label:
            self._label, self._followed = label, self._probes(commands)
        self.state, is_saving = None, commands.is_saving()
        for each in self._followed:
            count, counted_at = commands.sample_count(each.probe.number), monotonic()
            if count < (each.next_sample or 0):  # a new run, which may have other probes
                self._followed = None
                return
            if count:
                self._follow_probe(commands, each, _Count(count, counted_at), is_saving)

    def _follow_probe(
        self, commands: Commands, each: _Followed, count: _Count, is_saving: bool
    ) -> None:
        """Each file begins a run, so that its times fit the file. So does a new table."""
        number, stream = each.probe.number, each.probe.layout.stream
        file_start = commands.file_start(number) if is_saving else 0
        if file_start > count.samples:  # it has begun since
            return
        if each.next_sample is None:
            each.next_sample = self._join(each, count.samples, file_start, is_saving)
        if file_start not in (0, self._open[stream].first_sample):
            self._catch_up(commands, each, count, file_start)
            each.probe = commands.probe(number, stream)
            self._begin(stream, file_start, each.next_sample, is_saving)
        elif not is_saving and _has_other_table(commands, each):
            log.info("its sites or gains have changed", extra={"stream": stream})
            each.probe = commands.probe(number, stream)
            self._begin(stream, each.next_sample, each.next_sample, is_saving)
        self._catch_up(commands, each, count, count.samples)

    def _probes(self, commands: Commands) -> list[_Followed]:
        names = [self._config.stream_name(f"imec{i}", "ap") for i in range(commands.n_probes())]
        wanted = {i: name for i, name in enumerate(names) if self._config.wants(name)}
        self.mended("probes")
        if not wanted:
            self.complain("probes", f"has no probe to follow; it has {', '.join(names) or 'none'}")
        for stream in set(self._open) - set(wanted.values()):
            self.hand_over(RunEvent(stream, "end"))
            del self._open[stream]
        return [_Followed(commands.probe(index, name)) for index, name in wanted.items()]

    def _catch_up(self, commands: Commands, each: _Followed, count: _Count, until: int) -> None:
        stream, rate_hz = each.probe.layout.stream, each.probe.layout.rate_hz or 1

        def age(sample: int) -> float:
            return (count.samples - sample) / rate_hz + monotonic() - count.at

        while each.next_sample is not None and each.next_sample < until:
            if (behind := age(each.next_sample)) > self._kept_seconds:
                each.next_sample, each.has_skipped = count.samples, True
                return
            try:
                block = commands.fetch(each.probe, each.next_sample, until - each.next_sample)
            except ServerError as error:
                if not error.is_too_late or self._kept_seconds == _SURELY_KEPT_SECONDS:
                    raise
                self._kept_seconds = max(behind / 2, _SURELY_KEPT_SECONDS)
                each.next_sample, each.has_skipped = count.samples, True
                return
            if not len(block.samples):
                return
            each.next_sample += len(block.samples)
            block = block._replace(
                follows_own_loss=each.has_skipped,
                complete_at=count.at if each.next_sample == count.samples else None,
            )
            self.hand_over(block, age=age(each.next_sample))
            self._open[stream] = self._open[stream]._replace(next_sample=each.next_sample)
            each.has_skipped = False

    def _join(self, each: _Followed, count: int, file_start: int, is_saving: bool) -> int:
        """The first sample to fetch: where the same run was left, or else a recent one."""
        stream, rate_hz = each.probe.layout.stream, each.probe.layout.rate_hz or 1
        left = self._open.get(stream)
        left_at = left.next_sample if left and left.next_sample <= count else None
        if left and left_at is not None and left.label == self._label:
            return left_at
        origin = file_start or left_at or 0
        first = max(count - round(_SURELY_KEPT_SECONDS * rate_hz) // 2, left_at or 0, origin)
        self._begin(stream, origin, first, is_saving)
        return first

    def _begin(self, stream: str, origin: int, next_sample: int, is_saving: bool) -> None:
        """Until SpikeGLX saves a file, the probe is being set up."""
        phase: Phase = "recording" if is_saving else "setup"
        log.info("follows the run %r of %s", self._label, self.name, extra={"stream": stream})
        self.hand_over(RunEvent(stream, "start", self._label, origin, phase))
        self._open[stream] = OpenRun(self._label, origin, next_sample)
