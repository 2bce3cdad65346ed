"""A Monitor's alarm in the rig's own numbers, names, runs and times."""

import json
from collections.abc import Sequence
from dataclasses import dataclass

import msgspec
import numpy as np

from streamcpd.daemon.store.snapshots import Run, RunState
from streamcpd.daemon.worker.messages import Told
from streamcpd.daemon.worker.pictures import extract_of
from streamcpd.detection.online.monitor import Monitor
from streamcpd.detection.results import Alarm
from streamcpd.events import AlarmRaised, StateRecognized
from streamcpd.features import FeaturePipeline
from streamcpd.samples.imputation import GAP_SLACK
from streamcpd.samples.timeline import SteadyTimeline
from streamcpd.states.recognition import Recognition
from streamcpd.wire.protocol import Block, Phase

_KEPT = 64  # runs; an alarm is never about older ones than its window holds


class Runs:
    def __init__(self, state: RunState) -> None:
        self.state = state

    def is_new(self, block: Block) -> bool:
        return not self.state.runs or self.state.runs[-1].number != block.run.number

    def begin(self, block: Block, record: int) -> None:
        run = block.run
        self.state.runs.append(Run(run.number, record, run.first_sample, run.label, run.began))
        del self.state.runs[:-_KEPT]

    def follow(self, block: Block) -> None:
        first = block.first_sample
        self.state.last_sample = (self.state.next_sample or 0) if first is None else first
        self.state.next_sample = self.state.last_sample + len(block.samples)

    def at(self, record: int) -> Run:
        runs = self.state.runs
        return next((run for run in reversed(runs) if run.record <= record), runs[0])

    def seam_within(self, first: int, last: int) -> Run | None:
        return next((run for run in self.state.runs[1:] if first <= run.record <= last), None)


KEPT_WINDOW_VERSION = 2  # the first had no number, and neither the alarm nor its scan


@dataclass(frozen=True)
class Describer:
    """`offset` is the stream's position at the Monitor's 0. The two after it are a Block's."""

    monitor: Monitor
    pipeline: FeaturePipeline
    runs: Runs
    offset: int
    channel_numbers: Sequence[int] | None
    sample_step: int
    phase: Phase

    def number_of(self, channel: int) -> int:
        return channel if self.channel_numbers is None else self.channel_numbers[channel]

    def label_of(self, column: int) -> str:
        names, channels = self.pipeline.column_names, self.pipeline.column_channels
        return names[column] if names else f"channel {self.number_of(channels[column])}"

    def placed(self, alarm: Alarm) -> AlarmRaised:
        pipeline, rate_hz = self.pipeline, self.pipeline.rate_hz
        names, start = pipeline.column_names, pipeline.position(alarm.index)
        first, last = (self.offset + index for index in alarm.index_range)
        seam = self.runs.seam_within(first - GAP_SLACK // 2, last + GAP_SLACK // 2)
        run = seam or self.runs.at(self.offset + alarm.index)
        timeline = SteadyTimeline(rate_hz, zero=run.first_sample, step=self.sample_step)
        in_run = run.first_sample if seam else max(start.sample, run.first_sample)
        in_the_rig = {
            "index": self.offset + alarm.index,
            "index_range": [first, last],
            "detected_at": self.offset + alarm.detected_at,
            "sample": timeline.number(start.sample),
            "sample_time": start.time,
            "channel_numbers": [
                self.number_of(pipeline.column_channels[c]) for c in alarm.channels
            ],
            "channel_names": names and [names[column] for column in alarm.channels],
            "run": run.number,
            "run_label": run.label,
            "phase": self.phase,
            "at_seam": seam is not None,
            "seconds": timeline.seconds(in_run),
            "record_seconds": rate_hz and pipeline.samples_per_record / rate_hz,
        }
        return msgspec.convert(alarm.to_dict() | in_the_rig, AlarmRaised)

    def recognized(self, found: Recognition, state_id: str | None) -> Told:
        run = self.runs.at(self.offset + found.recognized_at - 1)
        event = StateRecognized(
            state=found.state,
            state_id=state_id,
            state_is_new=found.is_new,
            index=self.offset + found.index,
            recognized_at=self.offset + found.recognized_at,
            run=run.number,
            run_label=run.label,
        )
        return Told(event)

    def raised(self, alarm: Alarm, state_id: str | None) -> Told:
        event = msgspec.structs.replace(self.placed(alarm), state_id=state_id)
        extract = extract_of(alarm, self.monitor, self.offset, self.label_of)
        if self.monitor.alarm_window is None:
            return Told(event, extract)
        first, records = self.monitor.alarm_window
        window = {
            "x": records,
            "first_sample": np.array(self.offset + first),
            "version": np.array(KEPT_WINDOW_VERSION),
            "alarm": np.array(json.dumps(event.to_dict() | {"scan": extract["scan"]})),
        }
        if names := self.pipeline.column_names:
            window["columns"] = np.array(names)
        return Told(event, extract, window)
