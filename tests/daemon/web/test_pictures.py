"""The plots that a real daemon serves, and the process that draws them."""

import os
import threading
from functools import partial
from pathlib import Path

import psutil
import pytest

from streamcpd.daemon.web import painter
from tests.support.daemons import steps, wait_until
from tests.support.plots import labels_of


def painters_of(pid):
    return [each for each in psutil.Process(pid).children() if painter.__name__ in each.cmdline()]


def test_each_plot_has_its_quantities_and_the_daemon_itself_draws_none(running, stream):
    x = steps(0, every=600)
    x[300:, 1] = 0
    running.feed(x, stream, channel_names=["Fz", "$AF7$", *"abcdef"], rate_hz=50, units=["kPa"] * 8)
    (alarm,), (fault,) = running.alarms(stream), running.json(f"/faults?stream={stream}")
    wanted = {
        f"/faults/{fault['id']}/start.svg?": {"$AF7$: signal (kPa)", "Time from its start (s)"},
        f"/alarms/{alarm['id']}/channels.svg?": {"$AF7$: level (kPa)", "before the change"},
        f"/alarms/{alarm['id']}/scan.svg?": {"Evidence (z-score)", "Time from the change (s)"},
        f"/plots/heat.svg?stream={stream}": {"$AF7$", str(alarm["id"]), "standing still"},
        f"/plots/tests.svg?stream={stream}": {"Evidence (z-score)", "alarm", "threshold"},
        f"/plots/scan.svg?stream={stream}": {"Record at which a change may lie"},
    }
    for path, labels in wanted.items():
        status, picture = running.get(f"{path}&width=360")
        assert status == 200 and labels <= set(labels_of(picture.encode())), path
        assert 'width="270pt"' in picture  # which is 360 pixels
    assert "matplotlib" not in Path(f"/proc/{running.process.pid}/maps").read_text()
    assert running.get(f"/plots/heat.svg?stream={stream}&width=1")[0] == 400
    assert running.get("/plots/heat.svg?stream=nobody") == (404, "there is no stream 'nobody'\n")
    assert running.get(f"/faults/{fault['id']}/end.svg")[0] == 404


@pytest.mark.parametrize(
    "query",
    [
        "/plots/channel.svg?channel=99",
        "/plots/channel.svg?channel=-1",
        "/plots/channel.svg?",
        "/plots/levels.svg?utc_offset=1e9",
        "/plots/heat.svg?width=wide",
        f"/report?run={10**30}",
        "/static/..%2Fapp.py?",
    ],
)
def test_a_wrong_request_for_a_picture_is_refused_in_words(running, stream, query):
    running.feed(steps(0), stream)
    status, words = running.get(f"{query}&stream={stream}")
    assert status in (400, 404) and words.startswith(("not understood", "there is no", "not found"))


@pytest.fixture
def own_painter():
    yield painter.Painter()
    for process in painters_of(os.getpid()):
        process.kill()


def test_a_painter_that_died_is_replaced_and_a_failure_is_told(own_painter):
    assert own_painter.run(partial(bytes, 2)) == b"\0\0"
    with pytest.raises(RuntimeError, match="negative count"):
        own_painter.run(partial(bytes, -1))
    with pytest.raises(RuntimeError, match="has died"):
        own_painter.run(partial(os._exit, 1))
    assert own_painter.run(partial(bytes, 1)) == b"\0"
    (process,) = painters_of(os.getpid())
    process.kill()
    assert own_painter.run(partial(bytes, 3)) == b"\0\0\0"


def test_no_more_requests_wait_for_the_painter_than_leave_threads_free(monkeypatch, tmp_path):
    monkeypatch.setattr(painter, "_MOST_WAITING", 1)
    os.mkfifo(pipe := tmp_path / "pipe")
    only = painter.Painter()
    waiting = threading.Thread(target=only.run, args=[pipe.read_bytes])
    waiting.start()
    wait_until(lambda: only._process, "the first request to be taken")
    with pytest.raises(painter.PainterBusyError):
        only.run(partial(bytes, 1))
    pipe.write_bytes(b"done")
    waiting.join()
    assert only.run(partial(bytes, 1)) == b"\0"
    only._process.stdin.close()  # as when the daemon ends
    assert only._process.wait(60) == 0
