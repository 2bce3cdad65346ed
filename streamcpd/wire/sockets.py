"""ZeroMQ socket options that suit a long-lived connection."""

import secrets

import zmq


def new_socket(context: zmq.Context, kind: int, endpoint: str) -> zmq.Socket:
    """A socket for `endpoint` that never holds up an exit, and notices a host that has gone."""
    socket: zmq.Socket = context.socket(kind)
    socket.linger = 0
    socket.ipv6 = "[" in endpoint
    socket.tcp_keepalive = 1
    socket.tcp_keepalive_idle = 30
    socket.tcp_keepalive_intvl = 10
    socket.tcp_keepalive_cnt = 3
    return socket


def watch_events(socket: zmq.Socket, events: int) -> zmq.Socket:
    """A socket that hears these events of another.

    Its queue has no limit, because a full one would stop all the sockets of the context.
    """
    address = f"inproc://events-{secrets.token_hex(8)}"
    socket.monitor(address, events)
    listener: zmq.Socket = socket.context.socket(zmq.PAIR)
    listener.rcvhwm = 0
    listener.connect(address)
    return listener
