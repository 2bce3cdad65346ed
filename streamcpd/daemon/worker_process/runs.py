"""Where one run of a stream ends and the next begins."""

from streamcpd.daemon.storage.snapshots import Run, RunState
from streamcpd.wire.protocol import Block

_KEPT = 64  # runs; an alarm is never about older ones than its window holds


class Runs:
    def __init__(self, state: RunState) -> None:
        self.state = state

    def is_new(self, block: Block) -> bool:
        """If its numbers start again; or if they jump, from a sender that loses nothing."""
        first, state = block.first_sample, self.state
        if first is None or state.next_sample in (None, first):
            return False
        return block.patient or first == 0 or first < state.last_sample

    def begin(self, block: Block, record: int) -> None:
        runs = self.state.runs
        first = self._first_of(block)
        runs.append(Run(runs[-1].number + 1 if runs else 1, record, first))
        del runs[:-_KEPT]

    def _first_of(self, block: Block) -> int:
        return block.first_sample if block.first_sample is not None else self.state.next_sample or 0

    def follow(self, block: Block) -> None:
        self.state.last_sample = self._first_of(block)
        self.state.next_sample = self.state.last_sample + len(block.samples)

    def at(self, record: int) -> Run:
        runs = self.state.runs
        return next((run for run in reversed(runs) if run.record <= record), runs[0])

    def seam_within(self, first: int, last: int) -> Run | None:
        return next((run for run in self.state.runs[1:] if first <= run.record <= last), None)
