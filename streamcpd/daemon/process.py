"""The daemon as a process: its signals and its log."""

import signal
import sys
from collections.abc import Callable

from streamcpd.daemon.logs import configure_logging, log_native_output
from streamcpd.daemon.settings.schema import Config, LslInputConfig
from streamcpd.runtime.heap import share_one_heap

_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)


def run_daemon(load: Callable[[], Config]) -> None:
    """Serve until SIGTERM or SIGINT. SIGHUP calls `load` again."""
    early: list[int] = []
    for number in (*_STOP_SIGNALS, signal.SIGHUP):
        signal.signal(number, lambda number, _: early.append(number))

    def load_and_set_log() -> Config:
        config = load()
        has_lsl = any(isinstance(source, LslInputConfig) for source in config.inputs)
        if has_lsl and config.log.format == "json" and sys.stderr is sys.__stderr__:
            log_native_output()
        configure_logging(config.log.level, config.log.format)
        return config

    from streamcpd.daemon.server import Daemon

    # Under a flood the main loop never rests, and the threads that carry alarms must not wait long.
    sys.setswitchinterval(0.001)
    share_one_heap()
    daemon = Daemon(load_and_set_log)

    def obey(number: int, _: object = None) -> None:
        daemon.stop() if number in _STOP_SIGNALS else daemon.reload()

    for number in (*_STOP_SIGNALS, signal.SIGHUP):
        signal.signal(number, obey)
    for received in early:
        obey(received)
    daemon.run()
