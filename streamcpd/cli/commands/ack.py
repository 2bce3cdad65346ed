"""`streamcpd ack`: acknowledge alarms, or give a verdict on them."""

from typing import Annotated

from typer import Argument, Option

from streamcpd.cli.over_http import DEFAULT_ADDRESS, Address, ask


def command(
    ids: Annotated[list[int], Argument(metavar="ID...", min=1, help="The alarms.")],
    real: Annotated[bool | None, Option("--real/--false", help="Your verdict.")] = None,
    note: Annotated[str | None, Option(metavar="TEXT", help="Kept with the alarm.")] = None,
    http: Address = DEFAULT_ADDRESS,
) -> None:
    """Acknowledge alarms, and if you wish mark them real or false."""
    verdict = {None: "acknowledged", True: "real", False: "false"}[real]
    for alarm_id in ids:
        alarm = ask(http, f"/alarms/{alarm_id}/review", {"verdict": verdict, "note": note})
        print(f"alarm {alarm_id} is marked {alarm['review']['verdict']}")
