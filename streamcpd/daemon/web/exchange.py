"""What every route needs: the daemon, the request's query or body, and a way to answer."""

from typing import Any, Protocol, TypeVar

import msgspec
from flask import Response, current_app, request
from werkzeug.exceptions import BadRequest, NotFound

from streamcpd.daemon.admin import Admin
from streamcpd.daemon.settings.schema import Config
from streamcpd.daemon.status import DaemonStatus

Asked = TypeVar("Asked", bound=msgspec.Struct)
Thing = TypeVar("Thing")

_LONGEST_ECHO = 200  # characters of a request that an error repeats


class Served(Protocol):
    """The daemon, as the HTTP threads see it."""

    admin: Admin
    config: Config

    def status(self) -> DaemonStatus: ...

    def why_unhealthy(self) -> str | None: ...

    def why_not_ready(self) -> str | None: ...


def the_daemon() -> Served:
    """Return the daemon that the present request is for."""
    return current_app.extensions["daemon"]


def query(kind: type[Asked]) -> Asked:
    """Return the request's parameters as a `kind`, or raise BadRequest. Blank ones are left out."""
    given = {name: value for name, value in request.args.items() if value}
    try:
        return msgspec.convert(given, kind, strict=False)
    except msgspec.ValidationError as error:
        names = ", ".join(sorted(kind.__struct_fields__))
        raise BadRequest(f"{_not_understood(error)}; the parameters are {names}") from None


def body(kind: type[Asked]) -> Asked:
    """Return the request's JSON as a `kind`, or raise BadRequest."""
    try:
        return msgspec.json.decode(request.get_data(), type=kind)
    except (msgspec.MsgspecError, UnicodeError, RecursionError) as error:
        raise BadRequest(_not_understood(error)) from None


def _not_understood(error: Exception) -> str:
    return f"not understood: {str(error)[:_LONGEST_ECHO]}"


def found(thing: Thing | None, name: str) -> Thing:
    """Return `thing`. If it is None, raise NotFound, which says that there is no `name`."""
    if thing is None:
        raise NotFound(f"there is no {name[:_LONGEST_ECHO]}")
    return thing


def as_text(words: str, status: int = 200) -> Response:
    """Return an answer of one line of plain text."""
    return Response(f"{words}\n".encode(errors="replace"), status, mimetype="text/plain")


def as_json(document: Any) -> Response:
    """Return an answer with `document` as JSON."""
    return Response(msgspec.json.encode(document), mimetype="application/json")
