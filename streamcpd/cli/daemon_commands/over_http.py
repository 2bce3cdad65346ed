"""What the commands that ask a daemon over HTTP have in common."""

import json
import os
from contextlib import closing
from typing import Annotated, Any

from typer import Option

from streamcpd.errors import InputError, RunError
from streamcpd.text.words import printable

DEFAULT_ADDRESS = "127.0.0.1:9570"
Address = Annotated[str, Option("--http", metavar="HOST:PORT", help="The daemon's status page.")]
Stream = Annotated[str | None, Option(metavar="NAME", help="Only this stream.")]
Run = Annotated[int | None, Option(metavar="N", min=0, help="Only this run of it.")]
Day = Annotated[str | None, Option(metavar="DATE", help="Only this day, such as 2026-03-14.")]
State = Annotated[str | None, Option(metavar="NAME", help="Only this state, by name or number.")]


def given(**fields: Any) -> dict[str, Any]:
    """Return the fields that are not None."""
    return {key: value for key, value in fields.items() if value is not None}


def ask(address: str, path: str, body: dict[str, Any] | None = None, *, also: int = 200) -> Any:
    """As `ask_for_text`, of a route that answers in JSON."""
    try:
        return json.loads(ask_for_text(address, path, body, also=also))
    except json.JSONDecodeError:
        raise RunError(f"no daemon answers at {address} (not JSON); --http names another") from None


def ask_for_text(
    address: str, path: str, body: dict[str, Any] | None = None, *, also: int = 200
) -> str:
    """GET, or POST if there is a `body`. The status `also` is an answer too, as 200 is.

    A token comes from STREAMCPD_TOKEN, and not from a flag, which other users could see.
    """
    from http.client import HTTPConnection, HTTPException

    headers = {"Content-Type": "application/json"}
    if body is not None and (token := os.environ.get("STREAMCPD_TOKEN", "").strip()):
        headers["Authorization"] = f"Bearer {token}"
    try:
        host = address.removeprefix("http://").rstrip("/")
        with closing(HTTPConnection(host, timeout=60)) as link:
            method, payload = ("GET", None) if body is None else ("POST", json.dumps(body))
            link.request(method, path, payload, headers)
            response = link.getresponse()
            answer = response.read().decode(errors="replace")
        if response.status in (200, also):
            return answer
    except (OSError, HTTPException, ValueError) as error:
        cause = getattr(error, "strerror", None) or type(error).__name__
        raise RunError(f"no daemon answers at {address} ({cause}); --http names another") from None
    remedy = "; put it in STREAMCPD_TOKEN" if response.status == 401 else ""
    kind = InputError if response.status in (400, 404) else RunError
    raise kind(printable(answer.strip()[:300]) + remedy)
