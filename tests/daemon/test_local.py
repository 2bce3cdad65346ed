import socket

import pytest

from streamcpd.daemon.local import free_ports
from streamcpd.errors import RunError


def test_a_port_is_not_given_out_again_before_its_owner_can_bind_it():
    ports = [port for _ in range(30) for port in free_ports(3)]
    assert len(set(ports)) == 90
    assert max(ports) < 32_768  # from where Linux picks ports for sockets that ask for none


def test_a_port_in_use_is_passed_over():
    (taken,) = free_ports(1)
    with socket.create_server(("127.0.0.1", taken)):
        assert taken not in [free_ports(1)[0] for _ in range(400)]


def test_too_few_free_ports_are_an_error():
    with pytest.raises(RunError, match="fewer than 1000 ports are free"):
        free_ports(1000)
