"""Headless Chromium, from the binaries on PATH, so that Selenium downloads nothing."""

import os
from urllib.parse import urlencode

from selenium import webdriver

from tests.support.daemons import wait_until
from tests.support.tools import tool

LAPTOP, PHONE = (1366, 700), (360, 700)  # the part of the screen that a page gets
_FLAGS = (
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--disable-dev-shm-usage",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",  # as offline as a rig's network
    "--window-size=1200,900",
)


def open_browser(*flags):
    options = webdriver.ChromeOptions()
    options.binary_location = tool("chromium", "chromium-browser", "google-chrome")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    for flag in *_FLAGS, *flags:
        options.add_argument(flag)
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")  # Chromium will not start as root without it
    return webdriver.Chrome(options, webdriver.ChromeService(tool("chromedriver")))


class Page:
    """A browser's one tab. Each look is one step, since the pages redraw themselves meanwhile."""

    def __init__(self, browser):
        self.browser = browser

    def resize(self, width, height):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)

    def open(self, daemon, path="", **parameters):
        query = f"?{urlencode(parameters)}" if parameters else ""
        self.browser.get(f"http://{daemon.http}/{path}{query}")

    def read(self, selector, expression="node.textContent"):
        """The value of a JavaScript `expression` for each `node` that is selected and shown."""
        script = f"""
            const all = [...document.querySelectorAll(arguments[0])];
            return all.filter(node => node.checkVisibility()).map(node => {expression});
        """
        return self.browser.execute_script(script, selector)

    def text(self, selector):
        return " ".join(self.read(selector))

    def wait_for(self, selector, words=""):
        """Until something that is selected shows, and has these words."""
        wait_until(
            lambda: any(words in each for each in self.read(selector)), f"{words!r} in {selector}"
        )

    def wait_until_gone(self, selector):
        wait_until(lambda: not self.read(selector), f"{selector} to go")

    def find(self, selector):
        (element, *_) = wait_until(lambda: self.read(selector, "node"), selector)
        return element

    def click(self, selector):
        self.find(selector).click()

    def double_click(self, selector, meanwhile=lambda: None):
        """With the second click after the page has had time to change, which is the worst case."""
        self.read(selector, "node.scrollIntoView({block: 'center'})")
        (box,) = self.read(selector, "node.getBoundingClientRect().toJSON()")
        place = {"x": box["x"] + box["width"] / 2, "y": box["y"] + box["height"] / 2}
        for count in 1, 2:
            for kind in "mousePressed", "mouseReleased":
                event = {"type": kind, "button": "left", "clickCount": count, **place}
                self.browser.execute_cdp_cmd("Input.dispatchMouseEvent", event)
            meanwhile()

    def plot(self, selector):
        """The address of the plot in this frame, once it has been scrolled to and drawn."""
        self.wait_for(selector)
        self.read(selector, "node.scrollIntoView()")
        (source,) = wait_until(lambda: self.read(f"{selector} img", "node.src"), "the plot")
        return "/" + source.split("/", 3)[3]

    @property
    def is_too_wide(self):
        return self.browser.execute_script("return document.body.scrollWidth > innerWidth")

    @property
    def greens(self):
        """What is written in the colour that means sound."""
        script = """
            const probe = document.body.appendChild(document.createElement("i"));
            probe.style.color = "var(--good)";
            const green = getComputedStyle(probe).color;
            probe.remove();
            const all = [...document.querySelectorAll("body *")];
            return all.filter(n => getComputedStyle(n).color === green).map(n => n.textContent);
        """
        return self.browser.execute_script(script)
