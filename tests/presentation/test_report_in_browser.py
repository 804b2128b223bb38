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


def visible(browser, selector, what):
    found = f"[...document.querySelectorAll({selector!r})]"
    return browser.js(f"{found}.filter(e => e.getClientRects().length).map(e => {what})")


def choose_project(browser, place):
    browser.js("scrollTo(0, 0)")
    browser.click(*browser.centre(f"[data-project='{place}']"))


def test_choosing_a_project_shows_its_outage_and_its_branches(browser, show):
    show(nets.scheduled())
    stroke = "e.getAttribute('class') + ': ' + e.dataset.element"
    assert visible(browser, ".focus path, #focus-bar", "e.id") == []
    choose_project(browser, 1)
    expected = ["project: candidate_line 0", "lost: line 1", "limiting: line 0"]
    assert visible(browser, ".focus path", stroke) == expected
    assert visible(browser, ".focus text", "e.textContent") == ["North–Cliff", "North–Harbour"]
    assert "by 38 MW in the winter peak of 2035" in visible(browser, "#focus-bar", "e.innerText")[0]
    assert 0 < browser.centre(".chosen .lost")[1] < browser.js("innerHeight")
    browser.click(*browser.centre("#project-next"))
    assert visible(browser, ".focus path", stroke) == ["project: candidate_line 1"]
    assert set(visible(browser, "select", "e.value")) == {"2030–2034", "winter peak"}
    browser.click(*browser.centre("#project-none"))
    assert (visible(browser, ".focus path", stroke), view(browser)) == ([], WHOLE_MAP)


def test_the_map_and_the_tables_follow_the_year_and_the_state(browser, show):
    def step_up(kind):
        browser.js(f"document.querySelector('select.{kind}').focus()")
        browser.call(
            "Input.dispatchKeyEvent", type="keyDown", key="ArrowUp", windowsVirtualKeyCode=38
        )
        browser.settle()

    def port_mw():
        return visible(browser, "#binding table:first-child td:nth-child(2)", "e.textContent")[0]

    show(nets.scheduled())
    assert (len(visible(browser, ".halo", "1")), port_mw()) == (2, "120.0")
    step_up("period")
    assert (len(visible(browser, ".halo", "1")), port_mw()) == (1, "75.0")
    assert visible(browser, "#grid .later", "e.textContent") == [
        "North–Harbour [candidate_line, index 0]: built later"
    ]
    step_up("state")
    assert port_mw() == "20.0"
    # 80 MW and 15% more, on two circuits of 100 MW.
    assert visible(browser, "#grid .built", "e.textContent")[0].endswith("loaded up to 46%")
    assert set(visible(browser, "select", "e.value")) == {"2030–2034", "summer <i>night"}


def test_a_project_on_a_large_map_is_zoomed_to(browser, show):
    show(nets.large())
    choose_project(browser, 0)
    assert view(browser)[2] < WHOLE_MAP[2] / 2
    assert browser.centre(".focus.chosen g") == pytest.approx(browser.centre("#grid"), abs=150)
