"""Binding the daemon's ZeroMQ sockets, and deciding who may use them."""

import errno
import socket
from typing import NamedTuple

import zmq
from zmq.auth.thread import ThreadAuthenticator

from streamcpd.daemon.logs import Throttle
from streamcpd.daemon.settings.schema import Config, Security, ZmqInputConfig, is_loopback
from streamcpd.errors import InputError, RunError
from streamcpd.wire.sockets import read_key_pair, read_public_key


class Keyring(NamedTuple):
    secret: bytes
    clients: frozenset[bytes]


def load_keyring(security: Security | None) -> Keyring | None:
    """Read the keys that `[security]` names, if there is that table. Raises InputError."""
    if security is None:
        return None
    key = "key"
    try:
        _, secret = read_key_pair(security.key)
        key = "clients"
        return Keyring(secret, frozenset(map(read_public_key, security.clients)))
    except InputError as error:
        raise InputError(f"security.{key}: {error}") from None


class Guard:
    """Admits the listed client keys to the sockets that it protects. With no keyring it is idle."""

    def __init__(self, context: zmq.Context, keyring: Keyring | None) -> None:
        self.refused = 0
        self._keyring = keyring
        self._throttle = Throttle()
        self._authenticator = ThreadAuthenticator(context)
        if keyring is not None:
            self._authenticator.start()
            self._authenticator.configure_curve_callback(credentials_provider=self)

    def protect(self, socket: zmq.Socket) -> None:
        if self._keyring is not None:
            socket.curve_server = True
            socket.curve_secretkey = self._keyring.secret

    def allow(self, clients: frozenset[bytes]) -> None:
        """Replace the list. It is consulted when a client connects."""
        if self._keyring is not None:
            self._keyring = self._keyring._replace(clients=clients)

    def callback(self, domain: str, key: bytes) -> bool:
        """pyzmq asks this about each client."""
        if self._keyring is not None and key in self._keyring.clients:
            return True
        self.refused += 1
        self._throttle.warn("key", f"refused a key that is not in security.clients: {key.decode()}")
        return False

    def close(self) -> None:
        self._authenticator.stop()


def exposure_warnings(config: Config) -> list[str]:
    """Return a warning for each address that other machines can use without a key."""
    bound = [(config.publish, True)]
    sockets = [source for source in config.inputs if isinstance(source, ZmqInputConfig)]
    bound += [(source.endpoint, source.curve) for source in sockets if not source.connect]
    warnings = [
        f"{endpoint} is not loopback and not encrypted, so anyone who reaches it can use it; "
        "see [security] and `streamcpd keygen`"
        for endpoint, curve in bound
        if endpoint.startswith("tcp://")
        and not is_loopback(endpoint.removeprefix("tcp://"))
        and not (curve and config.security)
    ]
    if not is_loopback(config.http):
        warnings.append(
            f"http {config.http} is not loopback and has no password, so anyone who reaches it "
            "can read the alarms; keep it behind a firewall or a proxy"
        )
    return warnings


def bind_error(address: str, number: int | None) -> RunError:
    """Return the error for an address that cannot be bound, with its likely remedy."""
    hint = "; is another daemon running? Stop it, or choose another address"
    reason = zmq.strerror(number or 0) + (hint if number == errno.EADDRINUSE else "")
    return RunError(f"cannot listen on {address}: {reason}")


def bind(listener: zmq.Socket, endpoint: str) -> None:
    """Bind a socket to an endpoint. Raises RunError, which names the cause."""
    # ZeroMQ would silently take an ipc path from whoever is listening on it.
    if endpoint.startswith("ipc://"):
        with socket.socket(socket.AF_UNIX) as probe:
            if probe.connect_ex(endpoint.removeprefix("ipc://")[:100]) == 0:
                raise bind_error(endpoint, errno.EADDRINUSE)
    try:
        listener.bind(endpoint.replace("tcp://localhost:", "tcp://127.0.0.1:"))
    except zmq.ZMQError as error:
        raise bind_error(endpoint, error.errno) from None


def connect(dialler: zmq.Socket, endpoint: str) -> None:
    """Connect a socket to an endpoint. Raises RunError, which names the cause."""
    try:
        dialler.connect(endpoint)
    except zmq.ZMQError as error:
        raise RunError(f"cannot connect to {endpoint}: {zmq.strerror(error.errno or 0)}") from None
