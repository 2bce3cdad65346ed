"""The list of alarms and faults, and the page of each, in a real browser."""

from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.select import Select

from streamcpd.client import Producer
from tests.support.browser import PHONE
from tests.support.daemons import QUICK_TOML, steps, wait_until
from tests.support.plots import labels_of

pytestmark = pytest.mark.long


def n_new(daemon, stream):
    return daemon.stream(stream)["unacknowledged"]


def test_an_alarm_and_its_fault_are_dealt_with_by_keyboard_on_a_phone(page, running, stream):
    x = steps(0, every=600)
    x[300:, 1] = 0
    names = ["Fz", "AF7", *"abcdef"]
    running.feed(x, stream, channel_names=names, rate_hz=20)
    page.resize(*PHONE)
    page.open(running, "rig", stream=stream)
    page.wait_for("#acknowledge", "2 new")
    for n_left in 1, 0:
        page.find("#events button").send_keys(Keys.ENTER)
        wait_until(lambda n=n_left: len(page.read("#events button")) == n, "the acknowledgement")

    page.find("#events li:nth-child(2) a").send_keys(Keys.ENTER)
    page.wait_for("#summary", "AF7 went flat")
    assert "width=3" in page.plot("#traces") and page.plot("#scan") and not page.is_too_wide
    page.find("#verdicts [value=real]").send_keys(Keys.ENTER)
    page.wait_for("#verdict", "real")
    page.find("#note").send_keys("cable", Keys.ENTER)
    page.wait_for("#saved", "Saved")
    review = running.alarms(stream)[0]["review"]
    assert (review["verdict"], review["note"]) == ("real", "cable")

    page.click("#cause a")
    page.wait_for("#kind", "Lasting fault: flat")
    assert "Check" in page.text("#advice") and page.plot("#start") and not page.is_too_wide
    with Producer(running.input, stream, channel_names=names, rate_hz=20) as producer:
        producer.send(steps(0, every=1000, seed=1), seq=len(x))
    page.wait_for("#kind", "Ended fault: flat")
    assert "is over" in page.text("#summary") and "Check" not in page.text("#heading")
    assert page.read("#heading", "node.dataset.tone") == ["idle"]
    assert "after" in labels_of(running.get(page.plot("#end"))[1].encode())


def test_no_note_is_lost_to_leaving_to_another_tab_or_to_an_undo(page, running, stream):
    def review():
        return running.alarms(stream)[0].get("review", {})

    def typed():
        return page.read("#note", "node.value")[0]

    running.feed(steps(1), stream)
    path = f"alarms/{running.alarms(stream)[0]['id']}"
    page.open(running, path)
    page.wait_for("#verdict", "new")
    running.post(f"/{path}/review", {"verdict": "false", "note": "seizure"})
    page.click("#verdicts [value=real]")
    wait_until(lambda: typed() == "seizure", "the other tab's note")
    wait_until(lambda: review()["verdict"] == "real", "the verdict")

    page.find("#note").send_keys(", left")
    page.open(running, "list")
    running.post(f"/{path}/review", {"verdict": "false", "note": "cable"})
    page.open(running, path)
    page.wait_for("#saved", "Not saved yet")
    page.click("#noting button")
    page.wait_for("#notice", "“cable”")
    assert (review()["note"], typed()) == ("cable", "seizure, left")
    wait_until(lambda: page.click("#noting button") or review()["note"] != "cable", "a second try")
    assert (review()["verdict"], review()["note"]) == ("false", "seizure, left")

    page.wait_for("#saved", "Saved")
    page.click("#verdicts [value=new]")
    page.wait_for("#saved", "Not saved yet")
    assert (review(), typed(), n_new(running, stream)) == ({}, "seizure, left", 1)


def test_all_means_what_is_typed_says_how_many_and_is_undone(page, running, stream):
    running.feed(steps(104, every=150), stream)
    n_first = n_new(running, stream)
    running.post("/runs/start", {"stream": stream, "label": "Mouse 7"})
    running.feed(steps(2, every=150), stream)
    n_all = n_new(running, stream)
    page.open(running, "list", stream=stream, kind="alarm")
    page.wait_for("#place", f"1 to 100 of {n_all}")

    # In one step, so that the list cannot catch up with the field.
    page.read(
        "[name=run]",
        "(node.value = 2, node.dispatchEvent(new Event('input', {bubbles: true})),"
        "window.link = document.querySelector('#exports a').outerHTML,"
        "document.querySelector('#acknowledge').click())",
    )
    link = page.browser.execute_script("return link")
    assert "run=2" in link and f'download="{stream}_run-2_alarms.csv"' in link
    page.wait_for("dialog", f"Acknowledge {n_all - n_first} alarms of run 2 on “{stream}”?")
    page.click("dialog .main")
    page.wait_for("#notice", f"Acknowledged {n_all - n_first} alarms")
    assert n_new(running, stream) == n_first
    page.click("#notice .undo")
    wait_until(lambda: n_new(running, stream) == n_all, "the undo")

    page.open(running, "rig", stream=stream)
    page.click("#acknowledge")
    page.click("dialog [type=button]")
    page.wait_until_gone("dialog")
    assert n_new(running, stream) == n_all
    page.click("#acknowledge")
    page.click("dialog .main")
    wait_until(lambda: n_new(running, stream) == 0, "all, and not only those that are shown")


def test_the_way_back_keeps_the_page_and_the_filter(page, running, stream):
    x = steps(104, every=150)
    x[-1000:, 2] = 0
    running.feed(x, stream)
    page.open(running, "list", stream=stream)
    page.wait_for("#items", "Lasting fault")
    (fault,) = running.json(f"/faults?stream={stream}")
    assert f"run 1, from sample {fault['start_sample']:,}" in page.text("#items")
    page.click("#older")
    page.wait_for("#place", "101 to")
    for go_back in page.browser.back, lambda: page.click("#to-list"):
        page.click("#items a")
        page.wait_for("#summary", " at ")
        go_back()
        page.wait_for("#place", "101 to")
        assert page.read("[name=stream]", "node.value") == [stream]
    Select(page.find("[name=status]")).select_by_value("open")
    wait_until(lambda: page.text("#count") == "1 fault", "only the lasting fault")
    page.find("[name=run]").send_keys("no such label")
    page.wait_for("#count", "No run of this rig has this label")
    assert page.read("#acknowledge, #exports a") == []


@pytest.mark.parametrize("zone", ["Pacific/Kiritimati", "Pacific/Pago_Pago"])
def test_a_day_is_the_browsers(page, running, stream, zone):
    """These are 25 hours apart, so one of them always has another date than the daemon."""
    running.feed(steps(1), stream)
    day = datetime.fromtimestamp(running.alarms(stream)[0]["time"], ZoneInfo(zone)).date()
    page.browser.execute_cdp_cmd("Emulation.setTimezoneOverride", {"timezoneId": zone})
    try:
        page.open(running, "list", stream=stream, day=day)
        page.wait_for("#items", str(day))
        page.open(running, "list", stream=stream, day=day + timedelta(days=1))
        page.wait_for("#count", "No alarms or faults")
    finally:
        page.browser.execute_cdp_cmd("Emulation.setTimezoneOverride", {"timezoneId": ""})


def test_a_token_is_asked_for_until_it_is_right(page, daemon):
    daemon.start(f'http_token = "a-token-of-some-length"\n{QUICK_TOML}')
    daemon.feed(steps(0))
    page.open(daemon, "rig", stream="default")
    for token, outcome in ("wröng ✕", "#notice .failure"), ("a-token-of-some-length", "#unmute"):
        page.click("#mute")
        page.find("dialog input").send_keys(token, Keys.ENTER)
        page.wait_for(outcome)
    assert daemon.stream()["muted_until"]
