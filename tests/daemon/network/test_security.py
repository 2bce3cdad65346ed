import signal
import stat
from itertools import islice

import pytest
import zmq

from streamcpd.client import Producer, Subscriber
from streamcpd.errors import InputError
from streamcpd.wire.sockets import create_key_files, read_key_pair
from tests.support.daemons import QUICK_TOML, frames, run_cli, steps


def test_only_listed_keys_send_and_hear(daemon, tmp_path, open_socket):
    for name in ("daemon", "rig", "stranger"):
        create_key_files(tmp_path / name)
    rig, stranger = (
        {"key": tmp_path / f"{name}.key_secret", "server_key": tmp_path / "daemon.key"}
        for name in ("rig", "stranger")
    )
    config = f'{QUICK_TOML}[security]\nkey = "daemon.key_secret"\n'
    daemon.start(config + 'clients = ["rig.key"]')

    open_socket(zmq.PUSH, daemon.input).send_multipart(frames("plain", steps(0)))
    unknown = Producer(daemon.input, "stranger", **stranger)
    unknown.send(steps(0))
    with Subscriber(daemon.publish, **stranger) as spy, Subscriber(daemon.publish) as plain:
        daemon.wait_for_metric("clients_refused_total", 2)
        daemon.feed(steps(2), **rig)
        with daemon.subscriber(**rig) as late:
            assert [alarm.id for alarm in islice(late, 2)] == [1, 2]
        assert spy.receive(0.2) is None
        assert plain.receive(0.2) is None
        assert not spy.connected()
    assert not unknown.connected()
    unknown.close(flush=False)
    assert daemon.metric("input_messages_total") == 1

    daemon.config_file.write_text(config + 'clients = ["rig.key", "stranger.key"]')
    daemon.process.send_signal(signal.SIGHUP)
    daemon.wait_for_log("reloaded the config")
    with daemon.subscriber(**stranger) as admitted:
        assert next(admitted).id == 1
    assert daemon.stop() == 0


def test_keygen_guards_the_secret_and_never_overwrites(tmp_path):
    assert run_cli("keygen", tmp_path / "rig").returncode == 0
    secret_file = tmp_path / "rig.key_secret"
    public, secret = read_key_pair(secret_file)
    assert zmq.curve_public(secret) == public
    assert stat.S_IMODE(secret_file.stat().st_mode) == 0o600
    assert secret not in (tmp_path / "rig.key").read_bytes()
    assert run_cli("keygen", tmp_path / "rig").returncode == 2
    assert read_key_pair(secret_file) == (public, secret)


@pytest.mark.parametrize(
    ("name", "message"),
    [("a.key", "holds no secret key"), ("missing", "cannot read"), ("junk", "not a key file")],
)
def test_wrong_key_files_are_named(tmp_path, name, message):
    create_key_files(tmp_path / "a")
    (tmp_path / "junk").write_text('public-key = "short"')
    with pytest.raises(InputError, match=message):
        read_key_pair(tmp_path / name)
