"""A headless Chromium, which fails a test on any error and on any request."""

import shutil

import pytest
from playwright.sync_api import sync_playwright


@pytest.fixture(scope="module")
def browser():
    if not (program := shutil.which("chromium")):
        pytest.skip("there is no chromium on the path")
    with sync_playwright() as driver:
        yield driver.chromium.launch(
            executable_path=program, args=["--disable-gpu", "--disable-quic"]
        )


@pytest.fixture
def opened(browser, tmp_path):
    """A function that opens some HTML from a file. Nothing moves, unless it is asked to."""
    faults, pages = [], []

    def open_page(html, width=1200, motion="reduce"):
        path = tmp_path / f"page{len(pages)}.html"
        path.write_text(html, "utf-8")
        page = browser.new_page(viewport={"width": width, "height": 800}, reduced_motion=motion)
        pages.append(page)
        page.on("pageerror", faults.append)
        page.on("console", lambda message: faults.append(message.text))
        page.on("request", lambda asked: asked.url == path.as_uri() or faults.append(asked.url))
        page.goto(path.as_uri())
        return page

    yield open_page
    for page in pages:
        page.close()
    assert faults == []
