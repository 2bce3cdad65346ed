"""SpikeGLX's answers, whole and damaged."""

import io

import numpy as np
import pytest

from streamcpd.wire.decoders.spikeglx import LONGEST_LINE, Commands, ServerError
from streamcpd.wire.protocol import MessageError
from tests.support.damage import damaged
from tests.support.spikeglx_server import Rig

COUNTS = np.random.default_rng(0).integers(-500, 500, (50, 9)).astype(np.int16)
COUNTS[:, -1], COUNTS[25, -1] = 65, 65 | 32


def conversation(commands):
    assert isinstance(commands.is_running(), bool) and isinstance(commands.run_name(), str)
    commands.n_probes(), commands.sample_count(0)
    probe = commands.probe(0, "a")
    return commands.fetch(probe, 20, 10), commands.fetch(probe, 50, 10)


@pytest.fixture(scope="module")
def answers():
    rig, heard = Rig(), io.BytesIO()
    vars(rig).update(running=True, name="run", count=50, n_lf=4, samples=[COUNTS], unused=[2])

    def send(line):
        at = heard.tell()
        heard.write(rig.reply(line))
        heard.seek(at)

    conversation(Commands(send, heard))
    return heard.getvalue()


def test_a_block_has_microvolts_places_and_errors(answers):
    block, empty = conversation(Commands(len, io.BytesIO(answers)))
    assert block.calibrated().samples == pytest.approx(COUNTS[20:30, :4] * [1, 2, 1, 2])
    assert block.montage.positions == ((277, 0), (309, 0), (277, 15), (309, 15))
    assert block.montage.types == ("AP", "AP", "unused", "AP")
    assert block.montage.serial == "18005116811"
    assert block.errors.tolist() == [0] * 5 + [32] + [0] * 4
    assert (block.first_sample, block.rate_hz, len(empty.samples)) == (20, 30_000, 0)


def test_an_error_in_any_of_a_quad_bases_four_sync_words_counts(answers):
    commands = Commands(len, io.BytesIO(answers))
    commands.is_running(), commands.run_name(), commands.n_probes(), commands.sample_count(0)
    probe = commands.probe(0, "a")._replace(n_sync=4)
    counts = np.hstack([COUNTS[:5, :4], 64 + 32 * np.eye(5, 4)]).astype("<i2")
    answer = b"BINARY_DATA 8 5 uint64(0)\n" + counts.tobytes() + b"OK\n"
    block = Commands(len, io.BytesIO(answer)).fetch(probe, 0, 5)
    assert np.array_equal(block.samples, COUNTS[:5, :4])
    assert block.errors.tolist() == [32, 32, 32, 32, 0]


def test_a_damaged_answer_is_refused_with_its_cause(answers):
    causes = set()
    for seed in range(2000):
        try:
            block, _ = conversation(Commands(len, io.BytesIO(damaged(answers, seed))))
        except (MessageError, ServerError, ConnectionError) as error:
            causes.add(str(error)[:40])
        else:
            assert block.samples.shape == (10, 4) and np.isfinite(block.gains).all()
    assert len(causes) > 20 and "" not in causes


def test_an_endless_answer_is_not_read_on(answers):
    start = answers[: answers.index(b"head_")]
    for endless in b"x" * 10**6, b"x\n" * 10**6:
        with pytest.raises(MessageError, match="GETGEOMMAP has"):
            conversation(Commands(len, heard := io.BytesIO(start + endless)))
        assert heard.tell() < 20 * LONGEST_LINE
