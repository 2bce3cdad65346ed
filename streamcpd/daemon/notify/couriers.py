"""A courier for each `[[notify]]` table of the config in force."""

from streamcpd.daemon.notify.courier import Courier, Sources
from streamcpd.daemon.notify.senders import Sender
from streamcpd.daemon.settings.schema import Config

_PARTING_SECONDS = 0.5


class Couriers:
    def __init__(self, sources: Sources) -> None:
        self._sources = sources
        self.all: list[Courier] = []

    def follow(self, config: Config, senders: list[Sender]) -> None:
        """Those whose tables have not changed go on undisturbed."""
        wanted = list(zip(config.notify_names, config.notify, strict=True))
        running = {(courier.name, courier.target): courier for courier in self.all}
        self._dismiss([courier for key, courier in running.items() if key not in wanted])
        self.all = [
            running.get(key) or Courier(*key, sender, self._sources)
            for key, sender in zip(wanted, senders, strict=True)
        ]
        for courier in self.all:
            if courier.ident is None:
                courier.start()

    def close(self) -> None:
        self._dismiss(self.all)

    @staticmethod
    def _dismiss(couriers: list[Courier]) -> None:
        for courier in couriers:
            courier.stop()
        for courier in couriers:
            courier.join(_PARTING_SECONDS)
