import pytest

from tests.support.browser import LAPTOP, Page, open_browser


@pytest.fixture(scope="package")
def browser():
    with open_browser() as browser:
        yield browser


@pytest.fixture
def page(browser):
    page = Page(browser)
    page.resize(*LAPTOP)
    yield page
    browser.get("about:blank")
    # A daemon that is away or refuses fails requests; any other complaint is the page's fault.
    assert [entry for entry in browser.get_log("browser") if entry["source"] != "network"] == []
