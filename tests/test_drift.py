import subprocess
import sys

import numpy as np
import pytest
from river import base, checks, tree
from river.drift import DriftRetrainingClassifier

from streamcpd import Monitor
from streamcpd.drift import KNNDrift


def alarms_of(detector, stream):
    found = []
    for x in stream:
        assert detector.update(x) is None
        if detector.drift_detected:
            found.append(detector.alarm)
    return found


def test_it_passes_rivers_checks():
    assert isinstance(KNNDrift(), base.DriftDetector)
    checks.check_estimator(KNNDrift(window=100))


def test_dicts_sequences_and_numbers_give_the_monitors_alarms():
    x = np.random.default_rng(0).normal(size=(600, 2))
    x[400:] += 5
    expected = Monitor(window=200).push(x)
    assert [alarm.index for alarm in expected] == [400]
    dicts = [{"a": a, "b": b} if i % 2 == 0 else {"b": b, "a": a} for i, (a, b) in enumerate(x)]
    assert alarms_of(KNNDrift(window=200), dicts) == expected
    assert alarms_of(KNNDrift(window=200).clone(), x.tolist()) == expected
    assert alarms_of(KNNDrift(window=200), x[:, 0]) == Monitor(window=200).push(x[:, :1])


def test_a_missing_key_is_held_and_a_new_key_is_named():
    detector = KNNDrift()
    detector.update({"a": 1, "b": 2})
    detector.update({"a": 1})
    with pytest.raises(ValueError, match="'c'"):
        detector.update({"a": 1, "c": 2})


def test_the_public_modules_need_no_import_of_their_own():
    script = "import streamcpd as s; s.drift.KNNDrift, s.client.Producer, s.features.extract"
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)


def test_rivers_retraining_classifier_takes_it_without_background_training():
    model = DriftRetrainingClassifier(
        tree.HoeffdingTreeClassifier(), KNNDrift(window=200), train_in_background=False
    )
    for i, value in enumerate(np.random.default_rng(0).normal(size=600)):
        model.learn_one({"x": value}, (value > 0) == (i < 400))
    assert 400 <= model.drift_detector.alarm.index + 3 < 420
