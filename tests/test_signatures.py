import pydoc
from inspect import signature

import pytest

import streamcpd
from streamcpd.detection.offline.inputs import SequenceOptions
from streamcpd.detection.settings import MonitorSettings
from streamcpd.drift import KNNDrift


@pytest.mark.parametrize("taker", [streamcpd.segment, streamcpd.Monitor, KNNDrift])
def test_help_lists_each_option_and_a_misspelt_one_is_refused(taker):
    assert "min_size: int | None = None" in pydoc.render_doc(taker, renderer=pydoc.plaintext)
    with pytest.raises(TypeError, match=f"{taker.__name__}.*unexpected keyword argument 'minsize'"):
        taker(minsize=3)


def test_options_that_were_positional_still_are():
    detector = KNNDrift(300, 7, k=3)
    assert (detector.window, detector.hop, detector.k, detector.arl) == (300, 7, 3, 1_000_000)


@pytest.mark.parametrize(
    ("taker", "options"),
    [
        (streamcpd.Monitor, MonitorSettings),
        (KNNDrift, MonitorSettings),
        (streamcpd.detect, SequenceOptions),
        (streamcpd.segment, SequenceOptions),
    ],
)
def test_each_signature_has_all_its_options_with_their_defaults(taker, options):
    given, wanted = (
        {(p.name, p.default) for p in signature(each).parameters.values()}
        for each in (taker, options)
    )
    assert wanted <= given
