"""The command line. Each command is a thin module that imports the heavy parts when it runs."""

import io
import sys
from pkgutil import resolve_name
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from streamcpd import __version__
from streamcpd.errors import InputError, RunError

# In the order of the help: each command's function, by its module in this package.
COMMANDS = {
    "demo": "daemon_commands.running:demo",
    "run": "daemon_commands.running:run",
    "ready": "daemon_commands.ready:ready",
    "watch": "daemon_commands.watch:watch",
    "alarms": "daemon_commands.alarms:alarms",
    "ack": "daemon_commands.alarms:ack",
    "runs": "daemon_commands.runs:runs",
    "states": "daemon_commands.control:states",
    "mark": "daemon_commands.ready:mark",
    "mute": "daemon_commands.control:mute",
    "start-run": "daemon_commands.control:start_run",
    "end-setup": "daemon_commands.control:end_setup",
    "end-run": "daemon_commands.control:end_run",
    "reset": "daemon_commands.control:reset",
    "drop": "daemon_commands.control:drop",
    "check-config": "daemon_commands.running:check_config",
    "test-notify": "daemon_commands.control:test_notify",
    "keygen": "daemon_commands.running:keygen",
    "check": "files.check:command",
    "detect": "files.detect:command",
    "calibrate": "files.calibrate:command",
    "replay": "files.replay:command",
}


def _without_python_types(params: list[Any]) -> list[Any]:
    """Newer typer shows <bool> beside a flag, and <list[Path]> beside an argument."""
    for param in params:
        if param.param_type_name == "argument" or param.is_flag:
            param.display_type_rich = lambda ctx: None
    return params


class _Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_python_types(super().get_params(ctx))


class _Group(TyperGroup):
    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        if args[0] == "channels":
            raise InputError(
                "the command `channels` was removed; `streamcpd check FILE` names the same faults, "
                "and with `--format channels` it lists them by channel"
            )
        return super().resolve_command(ctx, args)

    def get_params(self, ctx: Any) -> list[Any]:
        return _without_python_types(super().get_params(ctx))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"streamcpd {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Find faults and changes in recordings, live or from files. Try `streamcpd demo` first."""


def build_app() -> typer.Typer:
    """Return the application with all its commands."""
    app = typer.Typer(
        cls=_Group,
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    for name, place in COMMANDS.items():
        app.command(name, cls=_Command)(resolve_name(f"{__name__}.{place}"))
    return app


def main() -> None:
    """Exit with status 0 when done, 1 on failure, and 2 for wrong usage, config or input."""
    if sys.platform == "win32" and isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")  # BIDS needs it, and `>` would get a code page
    try:
        build_app()(prog_name="streamcpd")
    except (InputError, RunError) as error:
        from streamcpd.daemon.logs import error_priority

        print(f"{error_priority()}streamcpd: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
