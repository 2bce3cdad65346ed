"""Who may write. Every route that changes something has these guards."""

import hmac
from http import HTTPStatus
from wsgiref.types import WSGIEnvironment

from streamcpd.daemon.settings.schema import Config, host_name, is_loopback, is_own_name
from streamcpd.daemon.web.responses import Response, text

_PROXY_HEADERS = ("HTTP_FORWARDED", "HTTP_VIA", "HTTP_X_REAL_IP", "HTTP_X_FORWARDED_")


def refusal_of(config: Config, request: WSGIEnvironment) -> Response | None:
    """None if the write may go ahead."""
    origin, host = request.get("HTTP_ORIGIN"), request.get("HTTP_HOST", "")
    is_foreign = origin is not None and not _is_our_origin(config, origin, host)
    if is_foreign or request.get("HTTP_SEC_FETCH_SITE") in ("cross-site", "same-site"):
        return text("pages of other origins may not write", HTTPStatus.FORBIDDEN)
    if config.http_token is not None:
        given = request.get("HTTP_AUTHORIZATION", "").encode(errors="replace")
        if not hmac.compare_digest(given, f"Bearer {config.http_token}".encode()):
            return text("this needs the daemon's http_token", HTTPStatus.UNAUTHORIZED)
    elif why := config.why_reachable or _why_relayed(request):
        return text(f"{why}, so writes need http_token in the config", HTTPStatus.FORBIDDEN)
    # No form can send this type, and a script of another origin must first ask, in vain.
    if request.get("CONTENT_TYPE", "").partition(";")[0].strip() != "application/json":
        return text("send application/json", HTTPStatus.UNSUPPORTED_MEDIA_TYPE)
    return None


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
