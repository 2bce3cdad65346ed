"""Clients that idle, trickle, or come under another name."""

import socket
import time
from contextlib import ExitStack, closing
from http.client import HTTPConnection
from types import SimpleNamespace

import pytest

from streamcpd.daemon.local import free_ports
from streamcpd.daemon.settings.schema import Config
from streamcpd.daemon.web import server
from streamcpd.daemon.web.app import create_app
from tests.support.daemons import wait_until


def connect(address):
    host, port = address.split(":")
    return socket.create_connection((host, int(port)), timeout=30)


def status(daemon, host, method="GET"):
    with closing(HTTPConnection(daemon.http, timeout=10)) as connection:
        connection.request(method, "/status", headers={"Host": host})
        return connection.getresponse().status


def test_idle_clients_shut_nobody_out(running):
    with ExitStack() as stack:
        idle = [stack.enter_context(connect(running.http)) for _ in range(300)]
        for client in idle[-100:]:
            client.sendall(b"GET /healthz HTTP/1.1\r\nX-")
        assert running.get("/healthz") == (200, "ok\n")
        assert running.metric("build_info") == 1
        assert idle[0].recv(1) == b""


def test_a_trickle_and_an_answer_that_nobody_takes_have_deadlines(monkeypatch):
    monkeypatch.setattr(server, "_REQUEST_SECONDS", 0.3)
    monkeypatch.setattr(server, "_ANSWER_SECONDS", 0.3)

    def application(request, start):
        time.sleep(1.5)  # making a large export is no fault of the client's
        start("200 OK", [])
        return [bytes(50 << 20)]

    address = f"127.0.0.1:{free_ports(1)[0]}"
    with closing(server.WebServer(address, application)) as web:
        web.start()
        with connect(address) as deaf:
            deaf.sendall(b"GET / HTTP/1.1\r\n\r\n")
            assert deaf.recv(4) == b"HTTP"
            with connect(address) as trickler, pytest.raises(ConnectionError):
                for _ in range(1000):
                    trickler.sendall(b"G")
                    time.sleep(0.02)  # its pace
            wait_until(lambda: not web._server.active_channels, "it to hang up on both")
            assert sum(map(len, iter(lambda: deaf.recv(1 << 20), b""))) < 50 << 20


def test_loopback_answers_only_to_its_own_names(running):
    ours = ["localhost:80", "127.0.0.1", "[::1]:9570", socket.gethostname()]
    assert {status(running, host) for host in ours} == {200}
    others = ["evil.example", "localhost.evil.example:9570", "127.0.0.1.evil.example"]
    assert {status(running, host) for host in others} == {403}
    assert status(running, "localhost", "POST") == 405


@pytest.mark.parametrize(
    "config", [Config(http="0.0.0.0:9570"), Config(http_hosts=("Rig.example",))]
)
def test_an_open_address_answers_to_any_name_and_loopback_to_its_proxys(config):
    """No test binds beyond loopback, so this asks the routes themselves."""
    daemon = SimpleNamespace(status=None, config=config, why_unhealthy=lambda: None)
    assert create_app(daemon).test_client().get("http://rig.example/healthz").text == "ok\n"
