"""Changes and faults in recordings, offline and on streams."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamcpd.api.changes import Result, detect, segment
    from streamcpd.api.faults import check
    from streamcpd.api.study import check_study
    from streamcpd.detection.calibration import Calibration, calibrate
    from streamcpd.detection.online.monitor import Monitor
    from streamcpd.detection.results import Alarm
    from streamcpd.faults.fault import Fault
    from streamcpd.faults.profile import Profile
    from streamcpd.states.memory import StateMemory
    from streamcpd.states.recognition import Recognition

__all__ = [
    "Alarm",
    "Calibration",
    "Fault",
    "Monitor",
    "Profile",
    "Recognition",
    "Result",
    "StateMemory",
    "calibrate",
    "check",
    "check_study",
    "detect",
    "segment",
]
__version__ = "0.1.0"

# Loaded on first use, so that a rig script importing the client pays for none of it.
_MODULES = {
    "Alarm": "detection.results",
    "Calibration": "detection.calibration",
    "Fault": "faults.fault",
    "Monitor": "detection.online.monitor",
    "Profile": "faults.profile",
    "Recognition": "states.recognition",
    "Result": "api.changes",
    "StateMemory": "states.memory",
    "calibrate": "detection.calibration",
    "check": "api.faults",
    "check_study": "api.study",
    "detect": "api.changes",
    "segment": "api.changes",
}


def __getattr__(name: str) -> Any:
    if name in ("client", "drift", "export", "features"):
        return import_module(f"streamcpd.{name}")
    if name not in _MODULES:
        raise AttributeError(f"module 'streamcpd' has no attribute {name!r}")
    return getattr(import_module(f"streamcpd.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return list(__all__)
