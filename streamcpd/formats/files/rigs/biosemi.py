"""BioSemi's Status channel, whose upper bits tell the state of the amplifier."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from streamcpd.formats.files.channels import trimmed
from streamcpd.formats.files.clock import Gaps, gaps_at

_NEW_EPOCH = 1 << 16  # high for a while from each start of saving


def pauses(signals: Sequence[Any], rate_hz: float) -> Gaps:
    """Among edfio's signals of a BDF file, in rows at this rate. Their lengths are not stored."""
    for signal in signals:
        if trimmed(signal.label).lower() == "status":
            is_high = signal.digital & _NEW_EPOCH > 0
            rises = np.flatnonzero(is_high[1:] & ~is_high[:-1]) + 1
            # Nobody pauses a rig every second, so more rises are some other maker's codes.
            if len(rises) <= len(is_high) / signal.sampling_frequency:
                return gaps_at(np.ceil(rises * rate_hz / signal.sampling_frequency))
    return Gaps()
