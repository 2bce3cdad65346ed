"""What all streams share."""

from dataclasses import dataclass

from streamcpd.daemon.fork_server import ForkServer
from streamcpd.daemon.network.publisher import Publisher
from streamcpd.daemon.recorder import Recorder
from streamcpd.daemon.settings.schema import Config
from streamcpd.daemon.store.state_dir import StateDir


@dataclass
class Services:
    """The main loop replaces `config` and `threads_per_stream`."""

    config: Config
    state_dir: StateDir
    recorder: Recorder
    publisher: Publisher
    fork_server: ForkServer
    threads_per_stream: int = 1
