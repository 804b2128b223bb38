import os

import presented_nets as nets
import pytest
from headless_chromium import Browser, find_browser

import pp_robust_tep as tep

WHOLE_MAP = [0, 0, 1000, 620]
CTRL = 2


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    program = find_browser()
    if program is None:
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop("needs chromium or google-chrome on the PATH of a POSIX system")
    running = Browser(program, tmp_path_factory.mktemp("profile"))
    yield running
    running.close()


@pytest.fixture
def show(browser, tmp_path):
    path = tmp_path / "report.html"

    def open_report(net):
        browser.open(tep.report(net, path))
        browser.js("document.getElementById('map').scrollIntoView()")
        browser.settle()

    yield open_report
    requests = [event["request"]["url"] for event in browser.seen("Network.requestWillBeSent")]
    assert requests == [path.as_uri()]
    assert browser.seen("Runtime.exceptionThrown") + browser.seen("Log.entryAdded") == []


def view(browser):
    return [float(n) for n in browser.js("grid.getAttribute('viewBox')").split()]


def named_buses(browser):
    return browser.js("[...grid.querySelectorAll('text')].filter(t => t.getBBox().width).length")


def test_the_buttons_zoom_and_reset(browser, show):
    show(nets.garver())
    assert (view(browser), named_buses(browser)) == (WHOLE_MAP, 6)
    before = browser.screenshot()
    browser.click(*browser.centre("#zoom-in"))
    assert view(browser) == [250, 155, 500, 310]
    assert browser.screenshot() != before
    for button in ("in", "out"):
        browser.click(*browser.centre(f"#zoom-{button}"))
    assert view(browser) == [250, 155, 500, 310]
    browser.click(*browser.centre("#zoom-reset"))
    assert view(browser) == WHOLE_MAP


def test_the_wheel_zooms_at_the_pointer_and_dragging_moves(browser, show):
    show(nets.garver())
    x, y = browser.centre(".bus .generation")
    browser.mouse("Wheel", x, y, deltaX=0, deltaY=-120, modifiers=CTRL)
    assert view(browser)[2] < 800
    assert browser.centre(".bus .generation") == pytest.approx((x, y), abs=2)
    browser.mouse("Pressed", x, y, button="left", clickCount=1)
    browser.mouse("Moved", x + 30, y + 20, button="left", buttons=1)
    browser.mouse("Released", x + 30, y + 20, button="left", clickCount=1)
    browser.mouse("Moved", x, y)
    assert browser.centre(".bus .generation") == pytest.approx((x + 30, y + 20), abs=2)


def test_a_large_map_names_its_buses_once_zoomed(browser, show):
    show(nets.large())
    assert browser.js("grid.querySelectorAll('.bus').length") == 1354
    assert named_buses(browser) == 0
    for _ in range(4):
        browser.click(*browser.centre(".bus path"), count=2)
    assert 0 < named_buses(browser) <= 80


def test_names_stay_text(browser, show):
    show(nets.awkward())
    assert browser.js("document.title") == f"Expansion plan for {nets.AWKWARD_NAMES[1]}"
    assert browser.js("document.querySelectorAll('b, img, script').length") == 1
    for part in ("map", "binding"):
        text = browser.js(f"document.getElementById('{part}').textContent")
        assert [name for name in nets.AWKWARD_NAMES if name not in text] == []
    browser.click(*browser.centre("#zoom-in"))
    assert view(browser)[2] == 500
