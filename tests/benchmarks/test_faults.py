import pytest

from benchmarks.faults.audit import audit
from benchmarks.faults.run import run


@pytest.mark.slow
def test_every_alarm_is_accounted_for_through_one_fault_of_each_kind(tmp_path):
    figures, broken = run(tmp_path, n_faults=12, seed=0)
    assert {name: cases for name, cases in broken.items() if cases} == {}
    assert figures["Delivered to the subscriber that stayed"] >= 4


def test_the_audit_notices_a_loss_and_a_repeat():
    one, two = ({"journal": "j", "id": n, "stream": "a", "sample_time": n} for n in (1, 2))
    log = "a new alarm journal begins, j\nwarning alarm 1 on a\nwarning alarm 2 on a\n"
    broken = audit(log, [[one, two, two], [two]], [one, two])[1]
    assert {name: cases for name, cases in broken.items() if cases} == {
        "Neither delivered nor reported": [("j", 1)],
        "Delivered twice or out of order": [(0, 2)],
    }
