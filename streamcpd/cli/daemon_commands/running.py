"""The commands that start a daemon or prepare for one: `run`, `demo`, `check-config`, `keygen`."""

import sys
from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from streamcpd.errors import RunError


def require_unix() -> None:
    """Raise RunError on Windows, and warn on any other system but Linux."""
    if sys.platform == "win32":
        raise RunError(
            "the daemon needs Linux. Run it on another host or under WSL, and send to it from "
            "here with streamcpd.client, or share the rig's folder with it"
        )
    if sys.platform != "linux":
        print("streamcpd: the daemon needs Linux, and is untried on this system", file=sys.stderr)


def run(
    config: Annotated[
        Path | None, Option(metavar="FILE", help="TOML settings. Flags override them.")
    ] = None,
    follow: Annotated[
        Path | None,
        Option(metavar="DIR", help="Follow what SpikeGLX, Open Ephys, Intan or a scanner writes."),
    ] = None,
    spikeglx: Annotated[
        str | None, Option(metavar="HOST[:PORT]", help="Read SpikeGLX's command server.")
    ] = None,
    open_ephys: Annotated[
        str | None, Option(metavar="ENDPOINT", help="Read the Open Ephys ZMQ Interface.")
    ] = None,
    lsl: Annotated[
        str | None, Option(metavar="TYPE", help="Read the LSL stream of this type, such as EEG.")
    ] = None,
    input_endpoint: Annotated[
        str | None,
        Option(
            "--input",
            metavar="ENDPOINT",
            help="Where records arrive.",
            show_default="tcp://127.0.0.1:5570",
        ),
    ] = None,
    publish: Annotated[
        str | None,
        Option(metavar="ENDPOINT", help="Where alarms leave.", show_default="tcp://127.0.0.1:5571"),
    ] = None,
    http: Annotated[
        str | None,
        Option(metavar="HOST:PORT", help="Metrics and status page.", show_default="127.0.0.1:9570"),
    ] = None,
    state_dir: Annotated[
        Path | None,
        Option(
            metavar="DIR",
            help="Alarm journal and window snapshots.",
            show_default="under ~/.local/state/streamcpd",
        ),
    ] = None,
    window: Annotated[
        int | None, Option(metavar="N", help="Records in the window.", show_default="1000")
    ] = None,
    hop: Annotated[
        int | None, Option(metavar="N", help="Records between tests.", show_default="window / 20")
    ] = None,
    arl: Annotated[
        float | None,
        Option(metavar="N", help="Least mean records between false alarms.", show_default="1e6"),
    ] = None,
    engine: Annotated[
        str | None, Option(metavar="hnsw|exact|auto", help="Neighbour search.", show_default="hnsw")
    ] = None,
    log_format: Annotated[
        str | None, Option(metavar="text|json", help="Form of the log.", show_default="text")
    ] = None,
) -> None:
    """Monitor live streams from a rig, a folder or ZeroMQ, with a page of faults and alarms."""
    require_unix()
    from streamcpd.daemon.process import run_daemon
    from streamcpd.daemon.settings.loading import Flags, load_config

    rigs = []
    if spikeglx is not None:
        rigs.append({"format": "spikeglx", "address": spikeglx})
    if follow is not None:
        prefix = {"stream": "disk"} if rigs else {}  # both have an imec0.ap
        rigs.append({"format": "folder", "path": str(follow.expanduser().absolute())} | prefix)
    if open_ephys is not None:
        rigs.append({"format": "open-ephys", "endpoint": open_ephys, "stream": "open-ephys.ap"})
    if lsl is not None:
        rigs.append({"format": "lsl", "type": lsl, "stream": "lsl.eeg"})
    flags = Flags(
        rigs=tuple(rigs),
        input=input_endpoint,
        publish=publish,
        http=http,
        state_dir=state_dir,
        log_format=log_format,
        window=window,
        hop=hop,
        arl=arl,
        engine=engine,
    )
    run_daemon(partial(load_config, config, flags))


def demo(
    rate: Annotated[
        float, Option(metavar="HZ", min=1, help="Samples a second. 250 is real time.")
    ] = 1000,
    seed: Annotated[int, Option(metavar="N", min=0, help="Picks the rig's noise.")] = 0,
) -> None:
    """Start a daemon, and take a simulated EEG through set-up, a fault and its report."""
    require_unix()
    import signal

    from streamcpd.cli.demo_rig import run_demo

    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))  # stops the daemon too
    run_demo(rate_hz=rate, seed=seed)


def check_config(
    file: Annotated[Path, Argument(help="A TOML config file.")],
    quiet: Annotated[bool, Option("--quiet", help="Leave out the settings.")] = False,
) -> None:
    """Check a config file, and print the settings that it puts in force."""
    import msgspec

    from streamcpd.daemon.network.security import exposure_warnings, load_keyring
    from streamcpd.daemon.notify.senders import make_senders
    from streamcpd.daemon.settings.checking import check_expected_states, config_warnings
    from streamcpd.daemon.settings.loading import load_config
    from streamcpd.features.settings import as_plain

    config = load_config(file)
    check_expected_states(config)
    load_keyring(config.security)
    make_senders(config)
    shown = msgspec.to_builtins(config, enc_hook=as_plain)
    shown["http_token"] = config.http_token and "(hidden)"
    for target, each in zip(shown["notify"], config.notify, strict=True):
        target["url"] = f"{each.scheme}://(hidden)"
    if not quiet:
        print(msgspec.json.format(msgspec.json.encode(shown)).decode())
    for warning in (*exposure_warnings(config), *config_warnings(config)):
        print(f"warning: {warning}", file=sys.stderr)
    is_default = msgspec.to_builtins(load_config(None), enc_hook=as_plain) == shown
    remark = "; it changes no setting, so the defaults apply" if is_default else ""
    print(f"{file} is valid{remark}", file=sys.stderr)


def keygen(
    name: Annotated[Path, Argument(help="Writes NAME.key and NAME.key_secret.")],
) -> None:
    """Make a key pair for the daemon or for a client, to encrypt the ZeroMQ sockets."""
    from streamcpd.wire.sockets import create_key_files

    public, secret = create_key_files(name)
    print(f"public key: {public}  (hand this to the other side)")
    print(f"secret key: {secret}  (keep this on its own machine)")
