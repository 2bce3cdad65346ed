import threading

import pytest
from threadpoolctl import threadpool_limits

from streamcpd.runtime.threads import (
    allowed_threads,
    in_advance,
    read_ahead,
    side_by_side,
    usable_cores,
)

pytestmark = pytest.mark.skipif(usable_cores() < 2, reason="needs two cores")


def test_the_limit_on_matrix_products_is_the_limit_on_threads():
    for limit in 1, 2:
        with threadpool_limits(limit):
            assert allowed_threads() == limit


def test_jobs_meet_and_an_error_leaves_the_limit_as_it_was():
    meeting, within = threading.Barrier(2, timeout=60), []

    def fail():
        meeting.wait()
        raise KeyError("from the other thread")

    with threadpool_limits(2):
        with pytest.raises(KeyError, match="other thread"):
            side_by_side([lambda: (meeting.wait(), within.append(allowed_threads())), fail])
        assert (within, allowed_threads()) == ([1], 2)


@pytest.mark.parametrize("limit", [1, 2])
def test_work_in_advance_comes_in_order_and_its_error_comes_in_its_place(limit):
    threads, seen = set(), []

    def work(item):
        threads.add(threading.get_ident())
        return 12 // item

    with threadpool_limits(limit):
        with (
            pytest.raises(ZeroDivisionError),
            in_advance(work, [1, 2, 3, 0, 4], is_worth_it=True) as results,
        ):
            seen.extend(results)
        assert (seen, len(threads) > 1, allowed_threads()) == ([12, 6, 4], limit > 1, limit)


@pytest.mark.parametrize("limit", [1, 2])
def test_items_that_are_read_ahead_come_in_order_and_an_error_comes_in_its_place(limit):
    threads, seen = set(), []

    def items():
        for item in 1, 2, 3, 0, 4:
            threads.add(threading.get_ident())
            yield 12 // item

    with threadpool_limits(limit), pytest.raises(ZeroDivisionError):
        seen.extend(read_ahead(items()))
    assert (seen, threading.get_ident() in threads) == ([12, 6, 4], limit == 1)
