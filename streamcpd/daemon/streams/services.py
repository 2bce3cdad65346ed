"""What all streams share."""

from dataclasses import dataclass

from streamcpd.daemon.fork_server import ForkServer
from streamcpd.daemon.network.publisher import Publisher
from streamcpd.daemon.settings.schema import Config
from streamcpd.daemon.store.fault_log import FaultLog
from streamcpd.daemon.store.journal import Journal
from streamcpd.daemon.store.state_dir import StateDir


@dataclass
class Services:
    """The main loop replaces `config` and `threads_per_stream`."""

    config: Config
    state_dir: StateDir
    journal: Journal
    faults: FaultLog
    state_journal: Journal
    publisher: Publisher
    fork_server: ForkServer
    threads_per_stream: int = 1
