import base64
import re
from pathlib import Path

import pytest
from selenium.webdriver.common.by import By

from streamcpd.study.page import short_names
from tests.support import studies
from tests.support.browser import open_browser
from tests.support.plots import labels_in

HOSTILE = "<img src=x onerror=alert(1)>$a$"


@pytest.mark.parametrize(
    ("paths", "names"),
    [
        ("a/sub-1_task-x_eeg.edf a/sub-2_task-x_eeg.edf", ["sub-1", "sub-2"]),
        ("sub-1_task-x_eeg.edf sub-1_task-y_bold.nii", ["sub-1 task-x eeg", "sub-1 task-y bold"]),
        ("a/sub-1_eeg.edf b/sub-1_eeg.edf", ["a/sub-1_eeg.edf", "b/sub-1_eeg.edf"]),
        ("data/day/a.edf data/day/b/c.edf", ["a.edf", "b/c.edf"]),
    ],
)
def test_names_are_cut_to_what_sets_them_apart(paths, names):
    assert list(short_names(list(map(Path, paths.split()))).values()) == names


def test_the_report_opens_on_the_study_and_names_stay_text(check):
    x = studies.eeg(0, seconds=12)
    studies.write_edf(Path("study/a.edf"), x)
    x[:, 3] = 0
    studies.write_edf(Path(f"study/{HOSTILE}.edf"), x)
    Path("study/c.edf").write_text("damaged")
    assert check("study", "--report=r.html").status == 2
    report = Path("r.html").read_text("utf-8")
    assert re.findall(r'href="#recording-(\d)"', report) == ["3", "1", "2"]
    assert report.index("Leave out E4.") < report.index('id="recording-1"')
    assert {"E4", "bad", "Noise (\N{MICRO SIGN}V)", f"{HOSTILE}.edf"} <= set(labels_in(report))
    assert "<img src=x" not in report


@pytest.mark.long
def test_the_table_sorts_and_leads_on_and_all_fits_a_phone_and_paper(check):
    studies.with_faults("study")
    check("study", "--report=r.html")
    with open_browser() as browser:
        browser.get(Path("r.html").absolute().as_uri())

        def order():
            links = browser.find_elements(By.CSS_SELECTOR, "#recordings a")
            return [int(link.text[4:]) for link in links]

        def press(title):
            browser.find_element(By.XPATH, f"//button[.='{title}']").click()

        assert order()[:3] == [9, 5, 4]
        press("Noise")
        assert order()[-2:] == [4, 9]
        press("Noise")
        assert (order()[0], order()[-1]) == (4, 9)
        press("Recording")
        assert order() == list(range(1, 11))
        phone = {"width": 360, "height": 700, "deviceScaleFactor": 1, "mobile": True}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", phone)
        browser.find_element(By.LINK_TEXT, "sub-08").click()
        own = browser.find_element(By.CSS_SELECTOR, ":target")
        assert (
            abs(browser.execute_script("return arguments[0].getBoundingClientRect().top", own)) < 9
        )
        assert "sub-08_task" in own.text and "E10 marked as bad before" in own.text
        assert browser.execute_script("return document.documentElement.scrollWidth") == 360
        printed = base64.b64decode(browser.execute_cdp_cmd("Page.printToPDF", {})["data"])
        assert printed.count(b"/Type /Page\n") > 10  # each recording begins on a sheet of its own
        assert browser.execute_script("return performance.getEntriesByType('resource')") == []
        assert browser.get_log("browser") == []
