"""The built manual, opened from disk."""

import subprocess
import sys
from pathlib import Path

import pytest


@pytest.fixture(scope="module")
def manual(tmp_path_factory):
    pytest.importorskip("mkdocstrings")
    site = tmp_path_factory.mktemp("site")
    command = [sys.executable, "-m", "mkdocs", "build", "--quiet", "--site-dir", site]
    subprocess.run(command, cwd=Path(__file__).parents[2], check=True)
    return site


@pytest.mark.parametrize("words", ["--day-ahead", "11:00", "day_ahead gate", "/healthz"])
def test_the_search_finds_flags_and_times(browser, manual, words):
    page = browser.new_page(offline=True)
    page.goto((manual / "how-to/web.html").as_uri())
    page.fill("#rtd-search-form input", words)
    page.keyboard.press("Enter")
    page.click("#mkdocs-search-results article a", timeout=20_000)
    page.wait_for_url(lambda url: "search.html" not in url)
    wanted = words.split()[0].strip("-").replace("_", "-")
    assert wanted in page.inner_text(".document").replace("_", "-")


@pytest.mark.parametrize("words", ["read_feed()", "mqrlr.settle"])
def test_a_function_is_found_as_it_is_typed_from_the_end_of_a_page(browser, manual, words):
    page = browser.new_page(viewport={"width": 1280, "height": 800}, offline=True)
    page.goto((manual / "architecture.html").as_uri())
    page.evaluate("document.querySelector('.wy-side-scroll').scrollTop = 9999")
    assert page.locator("#rtd-search-form input").bounding_box()["y"] > 0
    page.fill("#rtd-search-form input", words)
    page.keyboard.press("Enter")
    assert "api.html" in page.get_attribute("#mkdocs-search-results article a", "href")


def test_nothing_scrolls_sideways_on_a_laptop(browser, manual):
    page = browser.new_page(viewport={"width": 1280, "height": 800}, offline=True)
    too_wide = """[...document.querySelectorAll('html, .document *')]
        .filter(x => x.clientWidth && x.scrollWidth > x.clientWidth + 1)
        .map(x => x.innerText.slice(0, 60))"""
    for path in set(manual.rglob("*.html")) - {manual / "404.html"}:
        page.goto(path.as_uri())
        assert page.evaluate(too_wide) == [], path.name
