"""The `min_effect` that follows from what people have said of alarms."""

import math
from typing import Any

from streamcpd.daemon.storage.index import Index

_ROOM = 0.05  # above the largest false effect, since the next will differ a little


def suggestion(index: Index, stream: str, in_force: float) -> dict[str, Any] | None:
    """A `min_effect` that silences as many false alarms as it can, and no real one."""
    if not (false := index.effects(stream, "false")):
        return None
    real = index.effects(stream, "real")
    limit = math.floor(100 * min(real, default=0.99)) / 100
    silenced = [effect for effect in false if effect < limit]
    if not silenced or max(silenced) < in_force:
        return None
    value = min(math.ceil(100 * (max(silenced) + _ROOM)) / 100, limit)
    return {"min_effect": value, "silenced": len(silenced), "false": len(false), "real": len(real)}
