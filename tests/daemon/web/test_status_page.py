"""The status page of a real daemon, in a real browser."""

import pytest
from selenium.webdriver.common.by import By

from streamcpd.client import Producer
from tests.support.browser import open_browser
from tests.support.daemons import QUICK_TOML, steps, wait_until

HOSTILE = "<img src=x onerror=\"document.title='run'\">&amp; #?"


class Page:
    def __init__(self, browser, daemon):
        self.browser = browser
        browser.get(f"http://{daemon.http}/")

    def read(self, stream, selector, expression="node.textContent"):
        """In one step, since the page redraws itself meanwhile."""
        script = f"""
            const [stream, selector] = arguments;
            const card = [...document.querySelectorAll("section")]
                .find(card => card.querySelector("h2").textContent === stream);
            return [...card?.querySelectorAll(selector) ?? []].map(node => {expression});
        """
        return self.browser.execute_script(script, stream, selector)

    def heights(self, stream, selector):
        (heights,) = self.read(stream, selector, "[...node.points].map(point => -point.y)")
        return heights

    def wait_for(self, stream, selector, text):
        wait_until(lambda: text in self.read(stream, selector), f"{text!r} in {selector}")

    @property
    def problems(self):
        return self.browser.find_element(By.ID, "problems").text


@pytest.fixture(scope="module")
def browser():
    with open_browser() as browser:
        yield browser


@pytest.fixture
def visit(browser):
    yield lambda daemon: Page(browser, daemon)
    browser.get("about:blank")
    # A daemon that is away fails requests; any other complaint is the page's fault.
    assert [entry for entry in browser.get_log("browser") if entry["source"] != "network"] == []


def test_the_page_follows_a_stream_without_being_reloaded(visit, running, stream):
    x = steps(0, every=600)
    x[300:, 5] += 8
    page = visit(running)
    running.feed(x[:5], stream)
    page.wait_for(stream, ".health", "warming up")
    assert page.read(stream, "svg") == ["No test yet"] * 2

    with Producer(running.input, stream) as producer:
        producer.send(x[5:], seq=5)
    page.wait_for(stream, "dd", "600")
    status = running.stream(stream)
    (alarm,) = status["alarms"]
    assert page.read(stream, ".health") == ["ok"]
    cells = page.read(stream, "td")
    assert cells[0] == f"#{alarm['id']}"
    assert cells[2:5] == ["shift", "level", f"record {alarm['index']}"]
    assert page.read(stream, ".channel")[0] == "5 ↑"

    drawn = (page.heights(stream, f".history .{name}") for name in ("statistic", "threshold"))
    above = [statistic > threshold for statistic, threshold in zip(*drawn, strict=True)]
    assert above == [record == alarm["detected_at"] for record in status["history"]["record"]]
    assert page.read(stream, ".history text.alarm") == [f"#{alarm['id']}"]
    assert len(page.heights(stream, ".scan .statistic")) == len(status["scan"]["record"])


def test_hostile_names_stay_text_and_nothing_else_is_fetched(visit, browser, running):
    names = [HOSTILE, "</script><b>"]
    running.feed(steps(1, width=2), HOSTILE, channel_names=names)
    running.feed(steps(0), "__proto__")
    page = visit(running)
    page.wait_for("__proto__", "dd", "300")
    assert sorted(page.read(HOSTILE, "bdi")) == sorted(names)
    assert browser.find_elements(By.CSS_SELECTOR, "img, b") == []
    assert browser.title == "streamcpd"
    fetched = browser.execute_script("return performance.getEntriesByType('resource')")
    assert {entry["name"] for entry in fetched} == {f"http://{running.http}/status"}
    (link,) = page.read(HOSTILE, "a", "node.pathname + node.search")
    assert running.json(link) == running.alarms(HOSTILE) != []


def test_trouble_shows_and_the_page_outlives_the_daemon(visit, daemon):
    binned = "[streams.binned]\nfeatures = { bin_seconds = 0.1 }"
    page = visit(daemon.start(f"{QUICK_TOML}stale_seconds = 0.1\n{binned}"))
    page.wait_for("binned", ".health", "waiting")
    daemon.feed(steps(1))
    with Producer(daemon.input, "binned") as producer:
        producer.send(steps(0))
    page.wait_for("default", ".health", "stale")
    page.wait_for("binned", ".health", "failing")
    assert "needs the sample rate" in page.read("binned", ".advice")[0]
    assert "features 300" in page.read("binned", "dd")

    daemon.stop()
    wait_until(lambda: "does not answer" in page.problems, "the outage to show")
    daemon.start()
    page.wait_for("default", ".health", "waiting")
    wait_until(lambda: not page.problems, "the outage to clear")
    assert page.read("default", "td")[0] == "#1"
