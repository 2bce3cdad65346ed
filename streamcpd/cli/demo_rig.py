"""One simulated EEG session, from set-up to its report, sent to a real daemon."""

import json
import sys
import threading
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from rich.console import Console
from scipy import signal

from streamcpd.cli.sending import paced
from streamcpd.client import Producer
from streamcpd.daemon.local import LocalDaemon
from streamcpd.faults.scalp import position_of

_STREAM, _LABEL, _RATE_HZ = "eeg", "sub-01", 250
_NAMES = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905
_BLOCK = 50  # samples, which the preset makes into one record
_MATCH_SECONDS = 2.0  # between a planted change and the alarm that counts as its own
_CONFIG = """
[streams.eeg]
features = {{ preset = "eeg" }}
window = 500
hop = 10

[[notify]]
url = "http://127.0.0.1:{port}/"
service = "slack"
new_states_only = true
min_fold = 1.5
"""

# In seconds from the first sample.
_ALL_ON, _GEL, _EYES_CLOSE, _T8_FAILS, _END = 30, 45, 130, 170, 200


class _Scene(NamedTuple):
    start: int
    stop: int
    story: str


_SCENES = (
    _Scene(0, _ALL_ON // 2, "Set-up begins. The electrodes are put on one by one."),
    _Scene(_ALL_ON // 2, _GEL, "The rest are put on, but P4 has too little gel."),
    _Scene(_GEL, _EYES_CLOSE, "P4 gets its gel, and the subject rests."),
    _Scene(_EYES_CLOSE, _T8_FAILS, "The subject's eyes close, which is a change but no fault."),
    _Scene(_T8_FAILS, _END, "The lead of T8 comes out."),
)


def simulate_session(seed: int) -> np.ndarray:
    """Return the session's samples (samples, channels), in microvolts."""
    random, n_samples = np.random.default_rng(seed), _END * _RATE_HZ
    seconds = np.arange(n_samples)[:, None] / _RATE_HZ
    places = np.array([position_of(name) for name in _NAMES])
    # Each source also reaches the electrodes near it, and all share the reference.
    spread = np.exp(-2 * np.linalg.norm(places[:, None] - places, axis=2) ** 2) + 0.05

    def sources(band_hz: tuple[float, float], order: int) -> np.ndarray:
        band = signal.butter(order, band_hz, "bandpass", fs=_RATE_HZ, output="sos")
        x = signal.sosfilt(band, random.normal(size=(n_samples, len(_NAMES))), axis=0)
        return np.asarray(x / x.std(axis=0))

    alpha_size = np.where((seconds >= _EYES_CLOSE) & (places[:, 1] < -0.4), 16, 3)
    x = (8 * sources((1, 20), 1) + alpha_size * sources((9, 11), 2)) @ spread
    x += 2 * random.normal(size=x.shape)

    # A loose electrode sways, and picks up the mains.
    put_on = random.permutation(np.linspace(4, _ALL_ON, len(_NAMES)))
    sway = 500 * np.sin(seconds * random.uniform(0.3, 1, len(_NAMES)))
    loose = sway + 300 * np.sin(2 * np.pi * 50 * seconds) + 80 * random.normal(size=x.shape)
    x = np.where(seconds < put_on, loose, x)
    x[: _GEL * _RATE_HZ, _NAMES.index("P4")] += 70 * random.normal(size=_GEL * _RATE_HZ)
    x[_T8_FAILS * _RATE_HZ :, _NAMES.index("T8")] = 0
    return x.astype(np.float32)


def run_demo(*, rate_hz: float, seed: int) -> None:
    """Play the session at `rate_hz` samples a second, and say what the daemon makes of it."""
    console = Console(highlight=False, markup=False, soft_wrap=True)
    with (
        TemporaryDirectory(prefix="streamcpd-demo-") as folder,
        _Chat() as chat,
        LocalDaemon(Path(folder)) as daemon,
    ):
        console.print("Starting a daemon. The very first start compiles its kernels.")
        config = Path(folder, "demo.toml")
        config.write_text(_CONFIG.format(port=chat.server_port))
        daemon.launch(f"--config={config}")
        daemon.wait_until_ready()
        console.print(
            f"A simulated EEG of {len(_NAMES)} channels will be played in "
            f"{_END * _RATE_HZ / rate_hz:.0f} s. Watch it at {_address(daemon, 'rig')}"
        )
        _pause(console, "Open that page, and press Enter to begin. ")
        _play(daemon, simulate_session(seed), rate_hz, chat, console)
        _sum_up(daemon, console)
        _pause(console, "Look at the pages, and press Enter to stop. ")


def _address(daemon: LocalDaemon, page: str) -> str:
    return f"http://{daemon.http}/{page}?stream={_STREAM}"


def _pause(console: Console, prompt: str) -> None:
    if console.is_terminal and sys.stdin.isatty():
        with suppress(EOFError):
            input(prompt)


class _Chat(HTTPServer):
    """Stands for a lab's chat channel, and keeps the `messages` that it is sent."""

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _Post)
        self.messages: list[str] = []
        threading.Thread(target=self.serve_forever, daemon=True).start()

    def server_close(self) -> None:
        self.shutdown()
        super().server_close()


class _Post(BaseHTTPRequestHandler):
    server: _Chat

    def do_POST(self) -> None:
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.messages.append(body["text"])
        self.send_response_only(204)
        self.end_headers()


def _play(
    daemon: LocalDaemon, x: np.ndarray, rate_hz: float, chat: _Chat, console: Console
) -> None:
    units = ["uV"] * len(_NAMES)
    with Producer(
        daemon.input, _STREAM, rate_hz=_RATE_HZ, channel_names=_NAMES, units=units
    ) as rig:
        rig.start_run(_LABEL, setup=True)
        for scene in _SCENES:
            console.print(f"\n{scene.start:3} s  {scene.story}", style="bold")
            # The last second is sent apart, so that the rig is not silent when it is judged.
            for start, stop in (scene.start, scene.stop - 1), (scene.stop - 1, scene.stop):
                samples = x[start * _RATE_HZ : stop * _RATE_HZ]
                for block in paced(np.split(samples, len(samples) // _BLOCK), rate_hz):
                    rig.send(block)
                _wait_until_checked(daemon, stop)
            _show_outcome(daemon, chat, console)
        rig.end_run()


def _wait_until_checked(daemon: LocalDaemon, seconds: int) -> None:
    def is_checked() -> bool:
        (stream,) = daemon.json("/status")["streams"]
        return bool(stream["counts"]["records"] * _BLOCK >= seconds * _RATE_HZ)

    daemon.wait_for(is_checked, "the checks", timeout=300)


def _show_outcome(daemon: LocalDaemon, chat: _Chat, console: Console) -> None:
    readiness = daemon.json(f"/ready?stream={_STREAM}")
    verdict = readiness["verdict"].replace("_", " ").capitalize()
    style = "green" if readiness["is_ready"] else "yellow"
    console.print(f"  rig   {verdict}. {readiness['reason']}", style=style)
    daemon.wait_for(lambda: not daemon.json("/status")["notify"][0]["waiting"], "the chat")
    if not chat.messages:
        console.print("  chat  (nothing)", style="dim")
    while chat.messages:
        message = " ".join(chat.messages.pop(0).splitlines())
        console.print(f"  chat  {message}", style="cyan")


def _sum_up(daemon: LocalDaemon, console: Console) -> None:
    def ended_runs() -> list[dict]:
        return [run for run in daemon.json(f"/runs?stream={_STREAM}")["runs"] if run["ended"]]

    (run,) = daemon.wait_for(ended_runs, "the end of the run")
    console.print(f"\n{_END} s  The run ends.", style="bold")
    console.print(f"  run   {run['verdict']}")
    times = [each["seconds"] for each in daemon.json("/alarms") if each["phase"] == "recording"]
    planted = _EYES_CLOSE, _T8_FAILS
    n_found = sum(any(abs(time - at) <= _MATCH_SECONDS for time in times) for at in planted)
    console.print(
        f"\nFound {n_found} of {len(planted)} planted changes, "
        f"with {len(times) - n_found} false alarms.\n"
        f"The run's report: {_address(daemon, 'report')}\n"
        f"The rig's history: {_address(daemon, 'history')}\n"
        "Next: docs/tutorial.md, or `streamcpd run` and `streamcpd replay FILE`."
    )
