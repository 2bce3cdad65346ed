import numpy as np

from streamcpd.daemon.inputs.turns import Turns
from streamcpd.wire.protocol import Block


def passed(turns, senders, stream="a"):
    blocks = (Block(stream, np.zeros((100, 10)), sender=sender) for sender in senders)
    return [each.sender for block in blocks for each in turns.due(block)]


def test_later_senders_wait_until_the_earlier_has_no_more():
    turns = Turns(10**9)
    assert passed(turns, [1, 3, 2] * 20) == [1] * 20
    assert passed(turns, [None]) + passed(turns, [5], "b") == [None, 5]
    assert passed(turns, [3, 2] * 10) == [2] * 30
    assert [each.sender for each in turns.release()] == [3] * 30


def test_senders_that_never_end_are_not_held_without_bound():
    turns = Turns(100_000)
    sent = [1, 2] * 100
    due = passed(turns, sent)
    held = [each.sender for each in turns.release()]
    assert len(held) <= 100_000 // 8000
    assert sorted(due + held) == sorted(sent)
