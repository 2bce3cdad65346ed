"""Each rig's bytes, from a process of its own, into a real daemon."""

import json
from contextlib import ExitStack
from itertools import cycle

import msgspec
import numpy as np
import pytest
import zmq

from streamcpd import Monitor
from streamcpd.daemon.local import free_ports
from tests.support import rigs
from tests.support.daemons import QUICK, QUICK_TOML, DaemonUnderTest, same_alarms
from tests.support.sender import Sender

BINNED = 'features = { bin = 20, reduce = "rms" }'
# Stream: the input's keys, the stream's keys.
PUBLISHED = {
    "probe": ('format = "open-ephys"', BINNED),
    "troubled": ('format = "open-ephys"', BINNED),
    "short": ('format = "open-ephys"', BINNED),
    "spikes": ('format = "open-ephys"\ncontinuous = false\nspike_stream = "spikes"', ""),
    "falcon": ('format = "falcon"', BINNED),
    "faults": ('format = "falcon"', ""),
    "bonsai": (
        'format = "raw"\nsocket = "sub"\nconnect = true\ntopic = "lfp"\n'
        'dtype = "int16"\nwidth = 6\nlayout = "by_channel"',
        "",
    ),
    "pupil": (
        'format = "msgpack"\nsocket = "sub"\nconnect = true\ntopic = "pupil.0"\n'
        'fields = ["norm_pos", "ellipse.angle"]\nseq_field = "frame"\ntime_field = "timestamp"',
        "",
    ),
}
BOUND = {
    "matlab": 'format = "raw"\ndtype = "float64"\nwidth = 6',
    "json": 'format = "json"',
    "scanner": 'format = "pyneal"',
    "philips": 'format = "pyneal"',
}


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """One daemon with every input. `senders` are the rigs that bind, `endpoints` its own."""
    with ExitStack() as stack:
        daemon = stack.enter_context(DaemonUnderTest(tmp_path_factory.mktemp("lab")))
        daemon.senders = {name: stack.enter_context(Sender(zmq.PUB)) for name in PUBLISHED}
        ports = zip(BOUND, free_ports(len(BOUND)), strict=True)
        daemon.endpoints = {name: f"tcp://127.0.0.1:{port}" for name, port in ports}
        tables = [(n, daemon.senders[n].endpoint, *keys) for n, keys in PUBLISHED.items()]
        tables += [(n, daemon.endpoints[n], keys, "") for n, keys in BOUND.items()]
        yield daemon.start(
            f"{QUICK_TOML}[limits]\ncores = 1\nmessage_bytes = 200_000\n"
            + "".join(
                f'[[inputs]]\nendpoint = "{endpoint}"\nstream = "{name}"\n{source}\n'
                f"[streams.{name}]\n{settings}\n"
                for name, endpoint, source, settings in tables
            )
        )


def planted(n, *, channel, width=6, seed=0):
    """Noise in which one channel changes in level and spread, halfway through."""
    x = np.random.default_rng(seed).normal(size=(n, width))
    x[n // 2 :, channel] = 3 * x[n // 2 :, channel] + 30
    return x


def cut(x, sizes):
    """Blocks of these sizes in turn, each with its offset."""
    start = 0
    for size in cycle(sizes):
        if start >= len(x):
            return
        yield start, x[start : start + size]
        start += size


def only_alarm(lab, stream, n_records):
    lab.wait_for_records(n_records, stream)
    (alarm,) = lab.alarms(stream)
    return alarm


def test_zmq_interface_names_the_rigs_sample_and_channel(lab):
    plugin, messages = rigs.ZmqInterface(last_number=2**31 - 100), []  # the counter overflows
    for start, block in cut(planted(8000, channel=4), [697, 696, 58]):
        messages += [plugin.ttl(start), plugin.spike("Electrode 1", start)]
        messages += plugin.block(block, 600_000 + start, channels=[0, 1, 2, 8, 17, 40])
    lab.senders["probe"].send(messages)
    alarm = only_alarm(lab, "probe", 400)
    assert alarm["sample"] == 604_000
    assert (alarm["channel_numbers"][0], alarm["channel_names"][0]) == (17, "CH18")
    assert alarm["sample_time"] == pytest.approx(1_750_000_000, abs=0.1)
    assert lab.stream("probe")["irregularities"]["message_lost"] == 0


def test_zmq_interface_hears_heartbeats(lab):
    first, second = (lab.senders["probe"].next_heartbeat() for _ in range(2))
    assert first == second
    assert (first["type"], first["application"], len(first["uuid"])) == (
        "heartbeat",
        "streamcpd",
        36,
    )


def test_zmq_interface_loses_nothing_beside_a_message_with_too_few_or_too_many_frames(lab):
    plugin, messages = rigs.ZmqInterface(), []
    strays = [[[b"DATA\0"]] * 2, [[b"DATA\0", b"{}"]], [[b"DATA\0", b"{}", b"", b""]], [[b"?"]]]
    for (start, block), stray in zip(cut(planted(400, channel=0), [100]), strays, strict=True):
        first, *rest = plugin.block(block, start)
        messages += [first, *stray, *rest]
    lab.senders["short"].send([*messages, [b"DATA\0"]])
    lab.wait_for_records(20, "short")
    assert lab.wait_for_metric("messages_rejected_total", 6, stream="short") == 6
    assert not any(lab.stream("short")["irregularities"].values())


def test_zmq_interface_survives_a_late_join_a_loss_the_old_format_and_a_restart(lab):
    x, plugin = planted(8000, channel=2), rigs.ZmqInterface(last_number=5000)
    messages = plugin.block(x[:100], 485_440)[3:]
    for start, block in cut(x[:2000], [100]):
        messages += plugin.block(block, 485_540 + start)
    del messages[40]
    messages.append(rigs.old_zmq_interface_message())
    plugin = rigs.ZmqInterface()
    for start, block in cut(x[2000:], [500]):
        messages += plugin.block(block, start)
    lab.senders["troubled"].send(messages)
    alarm = only_alarm(lab, "troubled", 400)
    assert (alarm["sample"], alarm["channel_numbers"][0]) == (2000, 2)
    seen = {kind: n for kind, n in lab.stream("troubled")["irregularities"].items() if n}
    assert seen.pop("value_filled") == 100
    assert seen == {"partial_block": 1, "message_lost": 1, "sample_restart": 1}
    assert lab.metric("messages_rejected_total", stream="troubled", reason="old_format") == 1
    lab.wait_for_log("ZMQ Interface 0.2 and earlier")


def test_spikes_become_counts(lab):
    random, plugin, messages = np.random.default_rng(0), rigs.ZmqInterface(), []
    for number in range(403):
        start = 600_000 + 3000 * number
        for electrode, mean in [(10, 15 if number >= 200 else 1), (2, 1), (1, 1)]:
            for sample in start + random.integers(3000, size=random.poisson(mean)):
                messages.append(plugin.spike(f"Electrode {electrode}", int(sample)))
        messages += plugin.block(np.zeros((3000, 1)), start)
    lab.senders["spikes"].send(messages)
    lab.wait_for_metric("records_total", 398, stream="spikes")
    (alarm,) = lab.alarms("spikes")
    assert (alarm["sample"], alarm["channel_names"][0]) == (1_200_000, "Electrode 10")


def test_falcon_names_the_rigs_sample_and_channel(lab):
    blocks = cut(planted(8000, channel=3), [697, 696, 58])
    lab.senders["falcon"].send(rigs.falcon_message(x, 600_000 + start) for start, x in blocks)
    alarm = only_alarm(lab, "falcon", 400)
    assert (alarm["sample"], alarm["channel_numbers"][0]) == (604_000, 3)


def test_falcon_with_overlaps_a_clock_that_steps_back_nan_and_new_widths(lab):
    x = np.random.default_rng(0).normal(size=(1024, 4))
    x[::50, 0] = x[:, 3] = np.nan
    starts = [(0, 5.0), (1024, 6.0), (1900, 5.5)]
    messages = [rigs.falcon_message(x * (1 + t), first, timestamp=t) for first, t in starts]
    messages.insert(1, rigs.falcon_message(np.ones((9, 2)), 7))
    for start, block in cut(planted(400, channel=5), [100]):
        messages.append(rigs.falcon_message(block, start, timestamp=9.0))
    lab.senders["faults"].send(messages)
    lab.wait_for_records(3 * 1024 + 400, "faults")
    seen = lab.stream("faults")["irregularities"]
    kinds = "sample_overlap", "time_reversal", "sample_restart", "layout_change"
    assert [seen[kind] for kind in kinds] == [1, 1, 1, 1]
    assert seen["value_filled"] == 3 * np.isnan(x).sum()
    assert lab.metric("messages_rejected_total", stream="faults", reason="width") == 1
    last = lab.alarms("faults")[-1]
    assert (last["sample"], last["channel_numbers"][0]) == (200, 5)


def test_bonsai_with_a_topic_and_a_row_for_each_channel(lab):
    x = (10 * planted(400, channel=1)).astype("<i2")
    messages = [[b"lfp", block.T.tobytes()] for _, block in cut(x, [1, 0, 64, 128])]
    lab.senders["bonsai"].send([[b"video", bytes(24)], [b"lfp", b"odd"], *messages])
    alarm = only_alarm(lab, "bonsai", 400)
    assert (alarm["sample"], alarm["channel_numbers"][0]) == (200, 1)
    assert same_alarms([alarm], Monitor(**QUICK).push(x))
    assert lab.metric("messages_rejected_total", stream="bonsai", reason="length") == 1


def test_matlab_in_frames_of_255_bytes(lab):
    x = planted(400, channel=5)
    with Sender(zmq.PUSH, lab.endpoints["matlab"]) as matlab:
        matlab.send(rigs.matlab_frames(block.tobytes()) for _, block in cut(x, [50]))
        alarm = only_alarm(lab, "matlab", 400)
    assert (alarm["sample"], alarm["channel_numbers"][0]) == (200, 5)


def test_json_lists(lab):
    rows = planted(400, channel=0).tolist()
    rows[7][1], rows[300][1] = None, float("nan")
    with Sender(zmq.PUSH, lab.endpoints["json"]) as sender:
        sender.send([json.dumps(row).encode()] for row in rows[:250])
        sender.send([rigs.matlab_frames(json.dumps(rows[250:]).encode())])
        alarm = only_alarm(lab, "json", 400)
    assert (alarm["sample"], alarm["channel_numbers"][0]) == (200, 0)
    assert lab.stream("json")["irregularities"]["value_filled"] == 2


def test_msgpack_with_named_fields(lab):
    records = (
        {"method": "2d", "frame": 9000 + i, "timestamp": i / 8, "norm_pos": [x, y]}
        | {"ellipse": {"angle": angle}}
        for i, (x, y, angle) in enumerate(planted(400, channel=1, width=3).tolist())
    )
    lab.senders["pupil"].send([b"pupil.0.2d", msgspec.msgpack.encode(r)] for r in records)
    alarm = only_alarm(lab, "pupil", 400)
    assert (alarm["sample"], alarm["sample_time"]) == (9200, 25)
    assert alarm["channel_names"][0] == "norm_pos[1]"


def test_pyneal_is_answered_run_after_run(lab):
    volumes = (1000 + 10 * planted(400, channel=17, width=24)).astype("u2").reshape(-1, 2, 3, 4)
    too_large = rigs.pyneal_message(np.zeros((32, 32, 32)), 0)
    runs = [volumes[:100], volumes[100:]]
    for number, run in enumerate(runs):
        with Sender(zmq.PAIR, lab.endpoints["scanner"]) as scanner:
            assert scanner.send([[b"hello from pyneal_scanner "]]) == ["hello from pyneal_scanner "]
            messages = [rigs.pyneal_message(volume, i) for i, volume in enumerate(run)]
            assert len(scanner.send([[b"{", b""], too_large, *messages])) == len(run) + 2
        lab.wait_for_metric("input_disconnects_total", number + 1, input=scanner.endpoint)
    alarm = only_alarm(lab, "scanner", 400)
    assert (alarm["sample"], alarm["channel_numbers"][0]) == (100, 17)
    assert lab.metric("messages_rejected_total", stream="scanner") == 4


def test_pyneal_bursts_are_put_in_order_and_a_lingering_scanner_blocks_no_other(lab):
    volumes = (1000 + 10 * planted(400, channel=17, width=24)).astype("u2").reshape(-1, 2, 3, 4)
    order = np.random.default_rng(0).permuted(np.arange(200).reshape(-1, 20), axis=1).ravel()
    with ExitStack() as stack:
        for run in np.split(volumes, 2):
            scanner = stack.enter_context(Sender(zmq.PAIR, lab.endpoints["philips"]))
            assert scanner.send([[b"hello"]]) == ["hello"]
            scanner.send(rigs.pyneal_message(run[i], int(i), "2000") for i in order)
        alarm = only_alarm(lab, "philips", 400)
    status = lab.stream("philips")
    assert (alarm["index"], alarm["sample"], status["dropped"]["gap"]) == (200, 0, 0)
    assert status["irregularities"]["sample_restart"] == 1
    assert status["irregularities"]["volume_reordered"] > 100


def test_stops_with_a_heartbeat_unanswered(daemon):
    with Sender(zmq.PUB) as rig:
        daemon.start(f'[[inputs]]\nformat = "open-ephys"\nendpoint = "{rig.endpoint}"')
        rig.send(rigs.ZmqInterface().block(np.zeros((10, 2)), 0))
        daemon.wait_for_metric("input_messages_total", 2)
        assert daemon.stop() == 0
