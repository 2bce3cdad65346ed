"""Rigs whose runs go through a worker and into the history, all in this process."""

import time

from msgspec.structs import replace

from benchmarks.rig_faults import simulated
from streamcpd.daemon.admin import Admin
from streamcpd.daemon.settings.schema import StreamConfig
from streamcpd.daemon.streams.faults import FaultFollower
from streamcpd.daemon.streams.recovery import Rereading
from streamcpd.daemon.streams.run_account import RunAccount
from streamcpd.daemon.streams.runs import RunTracker
from streamcpd.daemon.streams.services import Services
from streamcpd.daemon.streams.stats import StreamStats
from streamcpd.daemon.worker.messages import Start
from streamcpd.daemon.worker.worker import StreamWorker
from streamcpd.events import FaultEvent, SetupEnded
from streamcpd.features import Features
from streamcpd.samples.montage import Montage
from streamcpd.wire.protocol import Block, RunEvent

NAMES, RATE_HZ = [f"E{number}" for number in range(8)], 200


def eeg(seed, seconds=20):
    return simulated.scalp(seed, seconds, len(NAMES), RATE_HZ).x


def services_of(desk):
    return Services(desk.config, desk.state_dir, desk.recorder, None, None)


def admin_of(desk):
    """That of a daemon which has no stream loaded."""
    return Admin(services_of(desk), {}, None)


class LabRig:
    """It does a feeder's work for one stream. Making another is like restarting the worker."""

    def __init__(self, desk, stream, rate_hz=RATE_HZ, names=NAMES, *, preset="eeg", restore=True):
        self.desk, self.stream, self.rate_hz, self.names = desk, stream, rate_hz, names
        self.notices, services = [], services_of(desk)
        self.runs = RunTracker(stream, services, self.notices.append)
        self.account = RunAccount(stream, services, StreamStats(0), self.runs, self.notices.append)
        self._faults = FaultFollower(stream, services, self.account, Rereading(self.runs))
        config = StreamConfig(window=200, engine="exact", features=Features(preset=preset))
        start = Start(config, desk.state_dir.snapshot(stream), restore, 0, 0, self.account.latest)
        self.worker = StreamWorker(start, self._hear, self.account.consult)
        self._report()

    def _hear(self, told):
        self.desk.now = time.time()
        event = replace(told.event, stream=self.stream)
        if isinstance(event, FaultEvent):
            self._faults.hear(event)
        elif isinstance(event, SetupEnded):
            self._faults.end_setup(event)

    def _report(self):
        report = self.worker.report(in_full=True)
        self._faults.follow(report)
        for record in report.run_records:
            self.account.follow(record)
        return report

    def _steps(self, asked):
        self.worker.find_steps(asked)
        return self._report().steps

    def start(self, label=None, phase="recording"):
        self.runs.start(RunEvent(self.stream, "start", label, phase=phase))

    def send(self, x, serial=None):
        montage = Montage(units=["uV"] * x.shape[1], serial=serial)
        block = Block(self.stream, x, None, None, self.rate_hz, self.names, True, montage=montage)
        block = self.runs.follow(block, -1e9, 0, None)
        self.runs.store()
        self.account.note_run()
        self.worker.follow_labels([], list(self.desk.state_dir.channel_marks.of(self.stream)))
        self.worker.push([block], skip_tests=True)
        self._report()

    def save(self):
        self.runs.store(at_once=True)
        self.worker.save()
        self._report()
        self.account.keep()

    def end(self):
        self.runs.end()
        self.worker.end_run()
        self._report()
        self.account.keep(is_over=True)
        self.runs.store()
        self.account.history.look_for_changes(self._steps)

    def record(self, x, label=None, serial=None, phase="recording"):
        """Play a whole run, and return its faults."""
        self.start(label, phase)
        self.send(x, serial)
        self.end()
        return self.faults()

    def faults(self):
        """Those of the latest run."""
        found = self.desk.logs.faults.latest(self.stream)
        return [fault for fault in found if fault.run == self.runs.number]
