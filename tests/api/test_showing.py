"""Results as tables, figures and pages."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import streamcpd
from streamcpd import export
from streamcpd.plots.canvas import encoded
from tests.support import studies
from tests.support.plots import labels_in, labels_of
from tests.support.recordings import shifted

HOSTILE = "<b>$x$"


def shown(result, folder):
    """Its table, the labels of its plot, and its report."""
    result.save_report(folder / "r.html")
    table, report = result._repr_html_(), (folder / "r.html").read_text("utf-8")
    assert HOSTILE not in table + report
    return table, labels_of(encoded(result.plot())), report


def test_faults(tmp_path):
    x = studies.eeg(0)
    x[2400:, 0] = 0
    found = streamcpd.check(x, rate_hz=200, channel_names=[HOSTILE, *studies.NAMES[1:]])
    table, labels, report = shown(found, tmp_path)
    assert found.verdict in table and "Flat signal on &lt;b&gt;" in table and HOSTILE in labels
    assert "Channels to leave out" in report and "faulty" in labels_in(report)


@pytest.mark.parametrize("function", [streamcpd.detect, streamcpd.segment])
def test_changes(tmp_path, function):
    frame = pd.DataFrame(shifted(), columns=["a", "b", HOSTILE, "d", "e"])
    frame.iloc[50:53] = np.nan
    with pytest.warns(UserWarning, match="missing values"):
        table, labels, report = shown(function(frame), tmp_path)
    assert "1 change in 300 records" in table and "at record 120" in table
    assert HOSTILE in labels and "threshold" in labels_in(report)


def test_no_change_and_no_records():
    nothing = streamcpd.segment(np.ones(100))
    assert nothing == [] and "No significant change" in nothing._repr_html_()
    assert "Channel" in labels_of(encoded(nothing.plot()))
    alone = streamcpd.detect(distances=cdist(shifted(), shifted()))
    assert "threshold" in labels_of(encoded(alone.plot()))


def test_a_study(tmp_path):
    paths = studies.with_faults(tmp_path / "study")
    study = streamcpd.check_study(tmp_path / "study", cache=False)
    assert len(study) == 9 and list(study.failures) == ["sub-09"] and "sub-09" not in study
    assert study["sub-02"] == study[paths[2]] == streamcpd.check(paths[2])
    assert export.to_bads(study["sub-08"]) == ["E4", "E10"]
    table = study.to_dataframe()
    assert list(table.index[table.grade == "sound"]) == ["sub-01", "sub-03", "sub-06", "sub-10"]
    html = study._repr_html_()
    assert html.index("sub-09") < html.index("sub-02") < html.index("sub-01")
    assert {"sub-08", "E10", "marked as bad before"} <= set(labels_of(encoded(study.plot())))
    assert "sub-04" in labels_of(encoded(study.plot_levels()))
    assert study.mark_bads() == {
        str(studies.table_of(paths[subject])): names
        for subject, names in [(2, ["E4"]), (7, ["E3", "E8"]), (8, ["E4"])]
    }
