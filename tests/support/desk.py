"""The daemon's road for events, in this process and with a clock that the test moves."""

from contextlib import ExitStack, closing

import msgspec

from streamcpd.daemon.logs import Clock
from streamcpd.daemon.notify.notifier import Notifier
from streamcpd.daemon.notify.wording import digest
from streamcpd.daemon.recorder import Recorder
from streamcpd.daemon.settings.schema import Config, NotifyConfig
from streamcpd.daemon.store.event_log import EventLogs
from streamcpd.daemon.store.migrations import move_troubles
from streamcpd.daemon.store.state_dir import StateDir
from streamcpd.daemon.trouble import Board
from streamcpd.detection.results import Dependence
from streamcpd.events import RECOVERED, AlarmRaised, FaultStarted


def an_alarm(stream="a", index=300, **fields):
    usual = {
        "index_range": [index, index],
        "detected_at": index + 10,
        "sample": index,
        "statistic": 9.0,
        "threshold": 5.0,
        "p_value": 1e-9,
        "kind": "shift",
        "seen": "level",
        "effect": 0.9,
        "channels": [5],
        "channel_numbers": [5],
        "channel_changes": [],
        "dependence": Dependence(0),
        "summary": f"Channel 5 rose by 8 at record {index}",
    }
    return AlarmRaised(stream=stream, index=index, **usual | fields)


def a_fault(stream="a", cause="flat", channels=(2,), **fields):
    usual = {
        "run": 1,
        "number": 1,
        "channel_names": None,
        "whole_rig": False,
        "rate_hz": 100.0,
        "start": 3.0,
        "stop": None,
        "detected": 5.0,
        "start_sample": 300,
        "stop_sample": None,
        "detected_sample": 500,
        "size": 0.0,
        "unit": "units",
        "summary": f"A {cause} signal on channel {channels[0]}. Check its lead.",
    }
    return FaultStarted(stream=stream, cause=cause, channels=list(channels), **usual | fields)


class Inbox:
    """A sender that keeps what it is given. One `for_people` takes many events at a time."""

    part = label = ""

    def __init__(self, *, for_people):
        self.batch, self.events, self.texts = 1000 if for_people else 1, [], []

    def send(self, events, page_url):
        self.events += events
        told = digest(events, page_url)
        self.texts.append(" ".join([told.subject, *told.lines]))

    @property
    def heard(self):
        """Each event's name and id."""
        return [(each.to_dict().get("event", "alarm"), each.id) for each in self.events]


class Desk:
    def __init__(self, folder):
        self.now, self.config, self.published = 1.8e9, Config(), []
        self.notifiers = {}
        self._folder, self._receivers, self._stack = folder, {}, ExitStack()
        self._open()

    def _open(self):
        clock = Clock(lambda: self.now, lambda: self.now)
        self.state_dir = self._stack.enter_context(closing(StateDir(self._folder, clock)))
        self.logs = EventLogs.opened(self.state_dir, self._stack)
        move_troubles(self.state_dir.notified, self.logs.warnings.append)
        self.recorder = Recorder(
            self.logs, self.state_dir.mutes, self.published.append, lambda: self.config, clock
        )
        self.record, self.board = self.recorder.record, Board(self.recorder)
        for receiver in list(self._receivers.values()):
            self.add(*receiver)

    def restart(self):
        self.close()
        self._open()

    def close(self):
        self._stack.close()

    def add(self, name, target, sender):
        notifier = Notifier(name, target, sender, self.recorder, self.state_dir.notified)
        self._receivers[notifier.name] = name, target, sender
        self.notifiers[notifier.name] = notifier

    def receiver(self, name="hook", *, for_people=False, **keys):
        target = msgspec.convert({"url": f"http://127.0.0.1/{name}", **keys}, NotifyConfig)
        self.add(name, target, inbox := Inbox(for_people=for_people))
        return inbox

    def counts(self, name="hook"):
        return +self.notifiers[name].pipeline.counts

    def end(self, fault, why=RECOVERED):
        return self.record(fault.ending(why, 9.0, 900))

    def mute(self, stream, seconds):
        self.state_dir.mutes.set(stream, seconds)

    def wait(self, seconds=0):
        """Each part does all that it can now, and again after these seconds."""
        for step in 0, seconds:
            self.now += step
            self.recorder.tick()
            for notifier in self.notifiers.values():
                while notifier.turn():
                    pass
