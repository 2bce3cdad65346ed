"""The HTTP routes as one Flask application, with what holds for every request and answer."""

import sqlite3

from flask import Flask, Response, request
from werkzeug.exceptions import HTTPException, MethodNotAllowed, NotFound
from werkzeug.routing import IntegerConverter

from streamcpd.daemon.logs import log
from streamcpd.daemon.selection import NoteConflictError, NotKeptError
from streamcpd.daemon.web import lists, pictures, reads, runs, writes
from streamcpd.daemon.web.access import check_host, check_write
from streamcpd.daemon.web.exchange import Served, as_text, the_daemon
from streamcpd.daemon.web.metrics import new_registry
from streamcpd.daemon.web.painter import Painter, PainterBusyError
from streamcpd.wire.protocol import MessageError

_PAGE_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; "
    "img-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'self'"
)
_MAIN_ROUTES = "/, /list, /status, /metrics, /healthz, /readyz, /alarms, /faults and /report"


class _Id(IntegerConverter):
    regex = "[0-9]{1,15}"  # so that it fits the journal's integers


def create_app(daemon: Served) -> Flask:
    """Return the WSGI application that serves `daemon`."""
    app = Flask(__name__, static_folder=None)
    app.config.update(PROVIDE_AUTOMATIC_OPTIONS=False, DEBUG=False)
    app.url_map.converters["id"] = _Id
    app.url_map.merge_slashes = False  # its redirect would lead out of a proxy's folder
    app.extensions.update(daemon=daemon, metrics=new_registry(daemon.status), painter=Painter())
    for module in reads, lists, pictures, runs, writes:
        app.register_blueprint(module.routes)
    app.before_request(_guard)
    app.after_request(_add_headers)
    app.register_error_handler(Exception, _explain)
    return app


def _guard() -> None:
    """Guards go by the method and not by the route, so that no write can lack them."""
    config = the_daemon().config
    check_host(config, request.environ)
    if request.method not in ("GET", "HEAD") and request.url_rule is not None:
        check_write(config, request.environ)


def _add_headers(response: Response) -> Response:
    response.headers["Cache-Control"] = "no-store"
    response.headers["X-Content-Type-Options"] = "nosniff"
    response.headers.setdefault("Content-Security-Policy", _PAGE_POLICY)
    return response


def _explain(error: Exception) -> Response:
    """Every failure is answered with one line of plain text."""
    match error:
        case NotFound() if request.url_rule is None:
            return as_text(f"not found; there are {_MAIN_ROUTES}", 404)
        case MethodNotAllowed():
            methods = ", ".join(sorted(error.valid_methods or ()))
            response = as_text(f"this route takes only {methods}", 405)
            response.headers["Allow"] = methods
            return response
        case HTTPException():
            return as_text(error.description or error.name, error.code or 500)
        case MessageError():
            return as_text(str(error), 400)
        case NotKeptError():
            return as_text(str(error), 404)
        case NoteConflictError():
            changed = f"somebody has just changed the note to “{error}”"
            return as_text(f"{changed}; send yours again to replace it", 409)
        case PainterBusyError():
            return as_text("too many plots are being drawn; ask again in a moment", 503)
        case TimeoutError():
            return as_text("the main loop has stalled", 503)
        case sqlite3.Error():
            return as_text(f"cannot use a journal: {error}", 503)
        case OSError():
            return as_text(f"cannot use the disk: {error.strerror}", 503)
    log.error("cannot answer %s", request.path, exc_info=error)
    return as_text("the daemon could not answer; its log says why", 500)
