"""`streamcpd run`: the daemon."""

from functools import partial
from pathlib import Path
from typing import Annotated

from typer import Option

from streamcpd.cli.stream_requests import require_unix


def command(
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
