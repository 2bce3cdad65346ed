"""Where samples come in."""

from typing import Any, Protocol

import zmq

from streamcpd.daemon.inputs.folder.input import FolderInput
from streamcpd.daemon.inputs.lsl import LslInput
from streamcpd.daemon.inputs.openephys import OpenEphysInput
from streamcpd.daemon.inputs.spikeglx import SpikeGlxInput
from streamcpd.daemon.inputs.zeromq import PynealInput, ZmqInput
from streamcpd.daemon.network.security import Guard
from streamcpd.daemon.settings.schema import (
    FolderInputConfig,
    InputConfig,
    LslInputConfig,
    OpenEphysInputConfig,
    PynealInputConfig,
    SpikeGlxInputConfig,
    ZmqInputConfig,
)
from streamcpd.daemon.streams.router import Router
from streamcpd.daemon.streams.services import Services


class Input(Protocol):
    """What the main loop needs of a source. It hands its blocks to `Router.offer`."""

    name: str
    messages: int

    @property
    def disconnects(self) -> int: ...

    @property
    def state(self) -> str | None:
        """What it waits for, if it knows."""

    @property
    def problem(self) -> str | None:
        """What is wrong with it, for the status page."""

    @property
    def obstacle(self) -> str | None:
        """Why it could not read a rig just now: a problem, or a rig that is not there."""

    @property
    def pollables(self) -> list[Any]:
        """ZeroMQ sockets or file descriptors, of which one is readable when `read` has work."""

    def is_paused(self, now: float) -> bool:
        """Whether to leave it unread for now, so that its senders wait."""

    def read(self) -> None:
        """Take what has arrived, without waiting, and return within milliseconds."""

    def tick(self, now: float) -> None:
        """Called about ten times a second."""

    def close(self) -> None: ...


def open_input(
    config: InputConfig, context: zmq.Context, guard: Guard, services: Services, router: Router
) -> Input:
    """Return the input that reads a config's format."""
    if isinstance(config, LslInputConfig):
        return LslInput(config, services, router)
    if isinstance(config, FolderInputConfig):
        return FolderInput(config, services, router)
    if isinstance(config, SpikeGlxInputConfig):
        return SpikeGlxInput(config, router)
    if isinstance(config, OpenEphysInputConfig):
        return OpenEphysInput(config, context, guard, services, router)
    if isinstance(config, PynealInputConfig):
        return PynealInput(config, context, guard, services, router)
    assert isinstance(config, ZmqInputConfig)
    return ZmqInput(config, context, guard, services, router)
