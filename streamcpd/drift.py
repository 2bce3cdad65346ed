"""The monitor as a river drift detector."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
from msgspec.structs import asdict
from river import base

from streamcpd.detection.online.monitor import Monitor
from streamcpd.detection.results import Alarm

__all__ = ["KNNDrift"]


class KNNDrift(base.DriftDetector, base.Estimator):
    """Multivariate drift detection on a k-nearest-neighbour graph.

    The parameters are those of `streamcpd.Monitor`.

    Attributes
    ----------
    alarm
        The latest alarm, or None.
    feature_names
        The keys of the first dict, in the order that `alarm.channels` counts them.

    Examples
    --------
    >>> import numpy as np
    >>> stream = np.random.default_rng(0).normal(size=(600, 2))
    >>> stream[400:, 1] += 8
    >>> detector = KNNDrift(window=200)
    >>> for a, b in stream:
    ...     detector.update({"a": a, "b": b})
    ...     if detector.drift_detected:
    ...         alarm = detector.alarm
    ...         print(alarm.index, [detector.feature_names[i] for i in alarm.channels])
    400 ['b']
    """

    def __init__(
        self,
        window: int = 1000,
        hop: int | None = None,
        arl: float = 1_000_000,
        k: int = 5,
        engine: str = "hnsw",
        dependence: str | int = "auto",
        seed: int = 0,
        min_size: int | None = None,
        min_effect: float = 0.0,
        metric: str = "euclidean",
        scans: str = "auto",
        min_fold: float = 1.0,
    ) -> None:
        super().__init__()
        self._monitor = Monitor(
            window=window,
            hop=hop,
            arl=arl,
            k=k,
            engine=engine,
            dependence=dependence,
            seed=seed,
            min_size=min_size,
            min_effect=min_effect,
            metric=metric,
            scans=scans,
            min_fold=min_fold,
        )
        # river clones and prints an estimator from the attributes named as its parameters.
        vars(self).update(asdict(self._monitor.settings))
        self.alarm: Alarm | None = None
        self.feature_names: list[Hashable] = []

    def update(self, x: Mapping[Any, float] | Sequence[float] | np.ndarray | float) -> None:
        """Take one record. A key that a dict lacks keeps its last value; a new key is an error."""
        if isinstance(x, Mapping):
            names = self.feature_names or list(x)
            if unknown := x.keys() - names:
                raise ValueError(f"x has features that the first record lacked: {unknown}")
            alarms = self._monitor.push([[x.get(name, np.nan) for name in names]])
            self.feature_names = names
        else:
            alarms = self._monitor.push(np.ravel(x)[None])
        self._drift_detected = bool(alarms)
        if alarms:
            self.alarm = alarms[0]
