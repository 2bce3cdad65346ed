from contextlib import ExitStack, closing
from itertools import count
from pathlib import Path

import pytest
import zmq

from tests.support.daemons import QUICK_TOML, DaemonUnderTest
from tests.support.desk import Desk
from tests.support.receivers import receiving

_RECORDINGS = Path(__file__).resolve().parents[2] / "shared" / "data"
_LONG_FILES = (
    "tests/api/",
    "tests/cli/",
    "tests/daemon/test_field_cases.py",
    "tests/detection/online/test_monitor.py",
    "tests/detection/explain/",
    "tests/detection/offline/test_segmentation.py",
    "tests/faults/",
    "tests/formats/files/test_awkward.py",
    "tests/formats/files/test_fuzz.py",
    "tests/graph/test_engines.py",
    "tests/scans/test_changes.py",
    "tests/stats/test_tails.py",
    "tests/study/",
    "tests/test_client.py",
    "tests/test_docs.py",
    "tests/test_drift.py",
    "tests/wire/test_decoders.py",
)
_stream_numbers = count()
_SHARED_CONFIG = f"""
limits = {{ streams = 200, message_bytes = 4_000_000, memory_bytes = 5_000_000_000, cores = 1 }}
{QUICK_TOML}
[streams]
default = {{}}
binned = {{ features = {{ bin_seconds = 0.1 }} }}
indexed = {{ window = 400, engine = "hnsw", dependence = "auto" }}
"""


def pytest_collection_modifyitems(items):
    """`make quick` leaves out whatever needs a daemon, and the files that take seconds in all."""
    for item in items:
        if item.nodeid.startswith(_LONG_FILES) or {"daemon", "running", "lab", "small"} & set(
            item.fixturenames
        ):
            item.add_marker("slow")


@pytest.fixture(autouse=True, scope="session")
def _cache_of_its_own(tmp_path_factory):
    """No test leaves results of `check` in the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CACHE_HOME", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture
def recordings():
    """The folder of real recordings, which is not part of the repository."""
    if not _RECORDINGS.is_dir():
        pytest.skip("the real recordings are not beside this checkout")
    return _RECORDINGS


@pytest.fixture
def daemon(tmp_path):
    """A daemon of the test's own, with its ports chosen. Call `start`."""
    with DaemonUnderTest(tmp_path) as daemon:
        yield daemon


@pytest.fixture(scope="session")
def running(tmp_path_factory):
    """A daemon with the QUICK settings that tests share. Each keeps to its own `stream`."""
    with DaemonUnderTest(tmp_path_factory.mktemp("daemon")) as daemon:
        yield daemon.start(_SHARED_CONFIG)


@pytest.fixture
def desk(tmp_path):
    with closing(Desk(tmp_path / "desk")) as desk:
        yield desk


@pytest.fixture
def server():
    with receiving() as server:
        yield server


@pytest.fixture
def stream():
    """A stream name that no other test uses."""
    return f"stream-{next(_stream_numbers)}"


@pytest.fixture
def open_socket():
    """Makes plain ZeroMQ sockets, connected if given an endpoint, and closes them afterwards."""
    with zmq.Context() as context, ExitStack() as stack:

        def make(kind, endpoint=None, **options):
            socket = stack.enter_context(context.socket(kind))
            for name, value in {
                "linger": 0,
                "rcvtimeo": 60_000,
                "sndtimeo": 60_000,
                **options,
            }.items():
                setattr(socket, name, value)
            if endpoint:
                socket.connect(endpoint)
            return socket

        yield make
