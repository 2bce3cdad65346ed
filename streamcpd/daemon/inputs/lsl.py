"""Lab Streaming Layer. Each new outlet is a new run."""

from collections.abc import Callable
from time import monotonic
from typing import Any

import numpy as np

from streamcpd.daemon.inputs.threaded import ThreadedInput
from streamcpd.daemon.logs import log
from streamcpd.daemon.settings.schema import LslInputConfig
from streamcpd.daemon.streams.router import Router
from streamcpd.daemon.streams.services import Services
from streamcpd.errors import InputError
from streamcpd.extras import import_extra
from streamcpd.formats.files.roles import is_label_name
from streamcpd.samples.montage import Montage
from streamcpd.text.words import printable
from streamcpd.wire.protocol import Block, RunEvent

_DTYPES = {1: "f4", 2: "f8", 4: "i4", 5: "i2", 6: "i1", 7: "i8"}  # by LSL's channel format
_SEARCH_SECONDS = 1.0
_OPEN_SECONDS = 2.0
_PULL_SECONDS = 0.02
_CHUNK_VALUES = 1 << 18
_BLOCK_SECONDS = 0.1  # a block has one timestamp, and the checks want several in a frame
# An outlet that is closed while its program lives on may say nothing. After this much silence,
# or so many samples' worth, it is looked for.
_SILENT_SECONDS, _SILENT_SAMPLES = 2.0, 3
_MNE_VOLTS = {"0": "V", "-3": "mV", "-6": "uV"}  # mne-lsl gives a unit as its power of ten
_MNE_ELECTRICAL = ("eeg", "eog", "ecg", "emg", "ecog", "seeg", "dbs")


def _import_pylsl() -> Any:
    try:
        return import_extra("pylsl", "lsl")
    except RuntimeError as error:
        raise InputError(
            "pylsl is installed, but it cannot load liblsl: install that "
            "(conda install -c conda-forge liblsl), or name its file in PYLSL_LIB"
        ) from error


class LslInput(ThreadedInput):
    """Finds an LSL stream, and reads it in a thread."""

    def __init__(self, config: LslInputConfig, services: Services, router: Router) -> None:
        self._pylsl = _import_pylsl()
        super().__init__(config.label, router)
        self._config, self._services = config, services
        self._heard_uid: str | None = None
        self._types: dict[str, set[str]] = {}  # of the channels of streams without a type, by uid
        self._is_open = False
        self.start(self._turn)

    @property
    def obstacle(self) -> str | None:
        if self._is_open:
            return None
        return self.problem or printable(f"{self.name} is {self.state or 'not answering'}")

    def _turn(self) -> None:
        try:
            if (found := self._find()) is not None:
                self._follow(found)
        except Exception as error:  # pylsl's classes for a lost stream vary with its version
            self.disconnects += 1
            self._throttle.warn("lost", f"{self.name} is lost, and sought again: {error}")
        self._is_open = False
        self.rest(_PULL_SECONDS)

    def _find(self) -> Any:
        # Matched here, since liblsl would paste the names into an XPath query.
        visible = self._visible()
        self._types = {i.uid(): self._types[i.uid()] for i in visible if i.uid() in self._types}
        found = [info for info in visible if self._fits(info)]
        preferences: list[Callable[[Any], bool]] = [
            lambda info: info.channel_format() in _DTYPES,
            lambda info: info.nominal_srate() > 0,  # markers often share the source_id
            lambda info: info.type() == self._config.type,
            lambda info: bool(info.type()),
        ]
        for is_preferred in preferences:
            found = list(filter(is_preferred, found)) or found
        self.mended("several", "text")
        self.state = None if found else f"not found; visible: {_list(visible)}"[:300]
        if not found:
            self._throttle.warn("absent", f"{self.name} is not found; visible: {_list(visible)}")
        elif found[0].channel_format() not in _DTYPES:
            self.complain("text", "carries text, and only numbers are monitored")
        elif found[1:]:
            self.complain("several", f"fits several streams: {_list(found)}")
        else:
            return found[0]
        return None

    def _fits(self, info: Any) -> bool:
        config = self._config
        if config.name not in (None, info.name()) or config.source_id not in (
            None,
            info.source_id(),
        ):
            return False
        if config.type is None or config.type.casefold() == info.type().casefold():
            return True
        if info.type():
            return False
        if info.uid() not in self._types:  # mne-lsl gives no type if the channels are of several
            types = self._pylsl.StreamInlet(info).info(_OPEN_SECONDS).get_channel_types()
            self._types[info.uid()] = {(each or "").casefold() for each in types or ()}
        return config.type.casefold() in self._types[info.uid()]

    def _follow(self, found: Any) -> None:
        inlet = self._pylsl.StreamInlet(found, recover=False)  # so that each loss is counted
        info = inlet.info(_OPEN_SECONDS)
        whole = _layout(self._config.stream, info)
        signals, rate = _without_triggers(whole), whole.rate_hz
        width = info.channel_count()
        buffer = np.empty((_CHUNK_VALUES // width + 1, width), whole.samples.dtype)
        size = max(round(_BLOCK_SECONDS * rate), 1) if rate else len(buffer)
        patience = reconnect = self._config.reconnect_seconds
        if rate:
            patience = min(max(_SILENT_SECONDS, _SILENT_SAMPLES / rate), reconnect)
        inlet.open_stream(_OPEN_SECONDS)
        self._is_open = True
        log.info("%s is open, with %d channels", self.name, width)
        if (n_triggers := width - signals.samples.shape[1]) and not self._names_its_channels():
            log.info("%s leaves out %d trigger channel(s)", self.name, n_triggers)
        last_heard = last_sought = monotonic()
        while True:
            self.rest(0)
            _, times = inlet.pull_chunk(_PULL_SECONDS, len(buffer), buffer)
            if len(times):
                if self._heard_uid not in (None, found.uid()):
                    self.hand_over(RunEvent(self._config.stream, "start", phase="setup"))
                self._heard_uid = found.uid()
                layout = whole if self._names_its_channels() else signals
                self.hand_over(*_blocks(layout, buffer[: len(times)], times, size))
                last_heard = last_sought = monotonic()
            elif monotonic() - last_sought > patience:
                # Events may be rare, so such a stream counts as lost only if it answers no search.
                is_overdue = rate and monotonic() - last_heard > reconnect
                if is_overdue or found.uid() not in (other.uid() for other in self._visible()):
                    raise TimeoutError(f"it was silent for {monotonic() - last_heard:.0f} s")
                last_sought = monotonic()

    def _names_its_channels(self) -> bool:
        """Such settings count the channels as they are sent."""
        config = self._services.config.stream(self._config.stream)
        features = config.features
        settings = features.channels, features.exclude, config.channel_names, config.record_shape
        return any(settings) or bool(config.positions) or isinstance(features.scale, tuple)

    def _visible(self) -> list[Any]:
        return list(self._pylsl.resolve_streams(_SEARCH_SECONDS))


def _layout(stream: str, info: Any) -> Block:
    """A block without samples."""
    width = info.channel_count()
    labels, types, units = (
        tuple(text or "" for text in each) if each and len(each) == width else None
        for each in (info.get_channel_labels(), info.get_channel_types(), info.get_channel_units())
    )
    if types and units:
        pairs = zip(types, units, strict=True)
        units = tuple(_MNE_VOLTS.get(u, u) if t in _MNE_ELECTRICAL else u for t, u in pairs)
    return Block(
        stream,
        np.empty((0, width), _DTYPES[info.channel_format()]),
        rate_hz=info.nominal_srate() or None,
        channel_names=labels and [label or f"channel {i}" for i, label in enumerate(labels)],
        montage=Montage(types, units),
    )


def _without_triggers(layout: Block) -> Block:
    width, montage = layout.samples.shape[1], layout.montage or Montage()
    words = zip(layout.channel_names or [""] * width, montage.types or [""] * width, strict=True)
    keep = [i for i, each in enumerate(words) if not any(map(is_label_name, each))]
    if len(keep) in (0, width):
        return layout
    return layout._replace(
        samples=layout.samples[:, keep],
        channel_names=layout.channel_names and tuple(layout.channel_names[i] for i in keep),
        channel_numbers=keep,
        montage=montage.picked(keep)._replace(numbers=None),
    )


def _blocks(layout: Block, samples: np.ndarray, times: Any, size: int) -> list[Block]:
    keep = layout.channel_numbers
    samples = samples.copy() if keep is None else samples.take(keep, axis=1)
    return [
        layout._replace(
            samples=samples[at : at + size], time=times[at] if np.isfinite(times[at]) else None
        )
        for at in range(0, len(samples), size)
    ]


def _list(streams: list[Any]) -> str:
    described = (f"{s.name()!r} (type {s.type()!r}, source_id {s.source_id()!r})" for s in streams)
    return ", ".join(described) or "none"
