"""Who may read, and who may write. `app.py` asks before any route does its work."""

import hmac
import ipaddress
import socket
from contextlib import suppress
from wsgiref.types import WSGIEnvironment

from werkzeug.exceptions import Forbidden, Unauthorized, UnsupportedMediaType

from streamcpd.daemon.settings.schema import Config, host_name, is_loopback, is_own_name

_PROXY_HEADERS = ("HTTP_FORWARDED", "HTTP_VIA", "HTTP_X_REAL_IP", "HTTP_X_FORWARDED_")


def check_host(config: Config, request: WSGIEnvironment) -> None:
    """Raise Forbidden if a daemon on loopback is addressed by a name that is not its own.

    Any web page can reach loopback under a name of its own, but not under ours.
    """
    name = host_name(request.get("HTTP_HOST", ""))
    with suppress(ValueError):
        ipaddress.ip_address(name)
        return
    known = ("", "localhost", socket.gethostname(), *config.proxy_names)
    is_known = name in map(str.lower, known) or name.endswith(".localhost")
    if is_loopback(config.http) and not is_known:
        raise Forbidden("unknown Host; for a proxy, add it to http_hosts")


def check_write(config: Config, request: WSGIEnvironment) -> None:
    """Raise Forbidden, Unauthorized or UnsupportedMediaType, unless the write may go ahead."""
    origin, host = request.get("HTTP_ORIGIN"), request.get("HTTP_HOST", "")
    is_foreign = origin is not None and not _is_our_origin(config, origin, host)
    if is_foreign or request.get("HTTP_SEC_FETCH_SITE") in ("cross-site", "same-site"):
        raise Forbidden("pages of other origins may not write")
    if config.http_token is not None:
        given = request.get("HTTP_AUTHORIZATION", "").encode(errors="replace")
        if not hmac.compare_digest(given, f"Bearer {config.http_token}".encode()):
            raise Unauthorized("this needs the daemon's http_token")
    elif why := config.why_reachable or _why_relayed(request):
        raise Forbidden(f"{why}, so writes need http_token in the config")
    # No form can send this type, and a script of another origin must first ask, in vain.
    if request.get("CONTENT_TYPE", "").partition(";")[0].strip() != "application/json":
        raise UnsupportedMediaType("send application/json")


def _is_our_origin(config: Config, origin: str, host: str) -> bool:
    """A proxy may serve its name on any port. On the daemon's own, other ports are strangers."""
    scheme, _, authority = origin.partition("://")
    is_proxy = host_name(authority) in config.proxy_names and not is_loopback(authority)
    is_listed = authority in config.http_hosts
    return scheme in ("http", "https") and (authority == host or is_proxy or is_listed)


def _why_relayed(request: WSGIEnvironment) -> str | None:
    """The signs of a proxy that the config does not name."""
    if any(key.startswith(_PROXY_HEADERS) for key in request):
        return "this request came through a proxy"
    if not is_own_name(host_name(request.get("HTTP_HOST", "localhost"))):
        return "this request was not addressed to loopback"
    if request.get("SERVER_PROTOCOL") == "HTTP/1.0":  # the only sign of nginx's default
        return "this request is in HTTP/1.0, as proxies send it"
    return None
