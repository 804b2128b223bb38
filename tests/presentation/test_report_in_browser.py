import base64
import os
import re
from functools import cache
from itertools import combinations

import presented_nets as nets
import pytest
from headless_chromium import Browser, find_browser

import pp_robust_tep as tep

WHOLE_MAP = [0, 0, 1000, 620]
CTRL = 2
DESKTOP, PHONE = (1100, 800), (390, 844)
STROKE = "e.getAttribute('class') + ': ' + e.dataset.of"
N_NAMED = "[...grid.querySelectorAll('text')].filter(t => t.getBBox().width).length"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    program = find_browser()
    if program is None:
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop("needs chromium or google-chrome on the PATH of a POSIX system")
    running = Browser(program, tmp_path_factory.mktemp("profile"))
    yield running
    running.close()


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    return cache(lambda make: tep.report(make(), tmp_path_factory.mktemp("page") / "report.html"))


@pytest.fixture
def show(browser, written):
    paths = []

    def open_report(make, screen=DESKTOP, at="map"):
        paths.append(written(make))
        browser.resize(*screen)
        browser.open(paths[0])
        browser.js(f"scrollTo(0, 0); document.getElementById('{at}')?.scrollIntoView()")
        browser.settle()

    yield open_report
    browser.call("Emulation.setEmulatedMedia", media="")
    requests = [event["request"]["url"] for event in browser.seen("Network.requestWillBeSent")]
    assert requests == [paths[0].as_uri()]
    assert browser.seen("Runtime.exceptionThrown") + browser.seen("Log.entryAdded") == []


def view(browser):
    return [float(n) for n in browser.js("grid.getAttribute('viewBox')").split()]


def named_buses(browser):
    return browser.js(N_NAMED)


def test_the_buttons_zoom_and_reset(browser, show):
    show(nets.garver)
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
    show(nets.garver)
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
    show(nets.large)
    assert browser.js("grid.querySelectorAll('.bus').length") == 1354
    assert named_buses(browser) <= 8  # the ends of its projects
    for _ in range(4):
        browser.click(*browser.centre(".bus path"), count=2)
    assert named_buses(browser) > 8 and collisions(browser) == []


def test_names_stay_text(browser, show):
    show(nets.awkward)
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
    click_on(browser, f"#plan tbody tr:nth-child({place + 1}) a")


def test_choosing_a_project_shows_its_outage_and_its_branches(browser, show):
    show(nets.scheduled)
    assert visible(browser, "#focus path, #focus-bar", "e.id") == []
    choose_project(browser, 1)
    expected = ["project: candidate_line 0", "lost: line 1", "limiting: line 0"]
    assert visible(browser, "#focus path", STROKE) == expected
    assert visible(browser, "#focus-names text", "e.textContent") == [
        "North–Cliff",
        "North–Harbour",
    ]
    assert "by 38 MW in the winter peak of 2035" in visible(browser, "#focus-bar", "e.innerText")[0]
    assert 0 < browser.centre("#focus .lost")[1] < browser.js("innerHeight")
    browser.click(*browser.centre("#project-next"))
    assert visible(browser, "#focus path", STROKE) == ["project: candidate_line 1"]
    assert set(visible(browser, "select", "e.value")) == {"2030–2034", "winter peak"}
    browser.click(*browser.centre("#focus-none"))
    assert (visible(browser, "#focus path", STROKE), view(browser)) == ([], WHOLE_MAP)


def test_the_map_and_the_tables_follow_the_year_and_the_state(browser, show):
    def step_up(kind):
        browser.js(f"document.querySelector('select.{kind}').focus()")
        browser.press("ArrowUp", 38)

    def port_mw():
        return visible(browser, "#binding table:first-child td:nth-child(2)", "e.textContent")[0]

    show(nets.scheduled)
    assert (len(visible(browser, ".halo", "1")), port_mw()) == (2, "120.0")
    step_up("period")
    assert (len(visible(browser, ".halo", "1")), port_mw()) == (1, "75.0")
    assert visible(browser, "#grid .later", "e.textContent") == [
        "new line “North–Harbour”: built later"
    ]
    step_up("state")
    assert port_mw() == "20.0"
    # 80 MW and 15% more, on two circuits of 100 MW.
    assert visible(browser, "#grid .built", "e.textContent")[0].endswith("loaded up to 46%")
    assert set(visible(browser, "select", "e.value")) == {"2030–2034", "summer <i>night"}


def test_a_project_on_a_large_map_is_zoomed_to(browser, show):
    show(nets.large)
    choose_project(browser, 0)
    assert view(browser)[2] < WHOLE_MAP[2] / 2
    assert browser.centre("#focus") == pytest.approx(browser.centre("#grid"), abs=150)


def boxes(browser, selector):
    return visible(browser, selector, "e.getBoundingClientRect().toJSON()")


def click_on(browser, selector):
    browser.js(f"document.querySelector({selector!r}).scrollIntoView({{block: 'center'}})")
    box = browser.js(f"document.querySelector({selector!r}).getClientRects()[0].toJSON()")
    browser.click(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)


def is_on_screen(browser, box):
    width, height = browser.js("[innerWidth, innerHeight]")
    return (
        min(box["left"], box["top"]) >= -1 and box["right"] <= width and box["bottom"] <= height + 1
    )


def collisions(browser):
    return [
        (a, b)
        for a, b in combinations(boxes(browser, "#grid text"), 2)
        if min(a["right"], b["right"]) - max(a["left"], b["left"]) > 1
        and min(a["bottom"], b["bottom"]) - max(a["top"], b["top"]) > 1
    ]


@pytest.mark.parametrize("screen", [DESKTOP, PHONE])
def test_the_verdict_and_the_money_are_on_the_first_screen(browser, show, screen):
    show(nets.ladder, screen, at="top")
    assert all(is_on_screen(browser, box) for box in boxes(browser, "#verdict, #headline"))
    (exception,) = visible(browser, "#verdict .bad dd", "e.innerText")
    assert exception.startswith("12 outages still cut off load: up to 3.0 MW")
    click_on(browser, "#verdict .bad a")
    assert visible(browser, "#focus path", STROKE) == ["lost: line 16"]
    assert is_on_screen(browser, *boxes(browser, "#grid"))


@pytest.mark.parametrize("make", [nets.scheduled, nets.ladder, nets.awkward])
def test_on_a_phone_no_reason_year_or_cost_is_off_screen(browser, show, make):
    show(make, PHONE)
    assert browser.js("document.documentElement.scrollWidth") == PHONE[0]
    cells = boxes(browser, ":is(#plan, #timeline, #costs, #security) td")
    assert cells and max(box["right"] for box in cells) <= PHONE[0]
    assert not any(visible(browser, "#plan td", "e.scrollWidth > e.clientWidth"))
    assert '"Circuits: "' in visible(browser, "#plan td", "getComputedStyle(e, '::before').content")


@pytest.mark.parametrize("screen", [DESKTOP, PHONE])
def test_names_on_a_crowded_map_never_collide(browser, show, screen):
    show(nets.crowded, screen)
    assert named_buses(browser) > 10 and collisions(browser) == []
    choose_project(browser, 0)
    assert {"Štation 12", "Štation 117"} <= set(visible(browser, ".bus text", "e.textContent"))
    assert len(visible(browser, "#focus-names text", "1")) == 1 and collisions(browser) == []


def test_a_grid_that_fails_intact_shows_where(browser, show):
    show(nets.ladder)
    assert "no outage. Up to 9.4 MW" in visible(browser, ".caption", "e.innerText")[0]
    assert visible(browser, "#grid .bottleneck", "e.dataset.at") == [f"line {i}" for i in range(5)]
    assert len(visible(browser, "#grid .cuts_off", "1")) == 12
    assert "trafo 0" in visible(browser, "#grid .worsens, #grid .fails", "e.dataset.at")
    browser.click(*browser.centre("#show-marks"))
    assert visible(browser, "#grid .mark", "1") == []


def test_a_bus_that_only_the_plan_connects_is_marked_and_tells_of_it_when_chosen(browser, show):
    show(nets.garver)
    assert visible(browser, "#grid .isolated", "e.dataset.at") == ["bus 5"]
    browser.click(*browser.centre("#grid .isolated"))
    assert visible(browser, "#focus-bar p", "e.innerText")[0] == "bus “6” – today: not connected"


def test_the_search_finds_buses_and_branches(browser, show):
    def found(query):
        browser.js("search.focus(); search.select()")
        browser.call("Input.insertText", text=query)
        return visible(browser, "#found > *", "e.textContent")

    show(nets.crowded)
    assert found("station 11")[0] == "Štation 11"
    browser.press("Enter", 13)
    assert visible(browser, "#focus path", STROKE) == ["found: bus 10"]
    assert view(browser)[2] < WHOLE_MAP[2] / 2
    assert is_on_screen(browser, *boxes(browser, "#focus path"))
    assert [text.endswith("(Štation 12–Štation 117)") for text in found("117-12")] == [True] * 2
    assert found("new line")[0].startswith("new line 0")
    browser.click(*browser.centre("#found button"))
    assert visible(browser, "#focus path", STROKE) == ["found: candidate_line 0"]
    assert found("<b>nowhere") == ["No bus or branch matches."]


def test_a_row_leads_to_the_map_and_back(browser, show):
    show(nets.scheduled)
    row = "#security [data-moment]:not([hidden]) tr:has(a.limiting)"
    click_on(browser, f"{row} .number")
    assert visible(browser, "#focus path", STROKE) == ["lost: line 1", "limiting: line 0"]
    assert "Unserved today (MW): 38.0" in visible(browser, "#focus-bar", "e.innerText")[0]
    assert is_on_screen(browser, *boxes(browser, "#grid"))
    browser.click(*browser.centre("#focus-back"))
    assert is_on_screen(browser, *boxes(browser, "tr.chosen"))
    click_on(browser, "#rule [data-moment]:not([hidden]) tr:last-child a")
    assert visible(browser, "#focus path", STROKE) == ["found: bus 3"]


def test_every_link_has_its_place_on_the_map_and_every_element_one_name(browser, show):
    show(nets.ladder)
    links = browser.js("[...document.links].map(e => [e.dataset.at, e.textContent])")
    titles = dict(
        browser.js("all('[data-element]').map(e => [e.dataset.element, e.firstChild.textContent])")
    )
    assert {at for at, _ in links} - set(titles) == {""}  # the intact grid
    branches = {(at, name) for at, name in links if at and not at.startswith("bus")}
    assert ("trafo 0", "transformer 0 (plant–yard)") in branches
    assert all(titles[at].startswith(f"{name}: ") for at, name in branches)
    text = browser.js("document.querySelector('main').textContent")
    assert set(re.findall(r"\w+_\w+|\btrafo|\bs?gen\b", text)) == {"pp_robust_tep"}


def test_what_is_folded_away_can_be_opened(browser, show):
    show(nets.ladder)
    opened = []
    for part, selector in [
        ("#security .more", "#security .more a"),
        ("#plan .more", "#plan .more a"),
        ("#security .rows", "#security .folded"),
    ]:
        before = sum(visible(browser, selector, "e.checkVisibility()"))
        click_on(browser, f"{part} summary")
        opened.append(sum(visible(browser, selector, "e.checkVisibility()")) - before)
    assert opened == [3, 4, 2]
    assert visible(browser, "#focus-bar", "1") == []


def test_paper_has_names_and_no_controls(browser, show):
    show(nets.crowded, PHONE)
    on_screen = named_buses(browser)
    browser.js(f"addEventListener('beforeprint', () => {{ window.printed = {N_NAMED} }})")
    pdf = base64.b64decode(browser.call("Page.printToPDF")["data"])
    assert pdf.startswith(b"%PDF") and browser.js("printed") > max(70, on_screen)
    assert named_buses(browser) == on_screen
    browser.resize(700, 1000)
    browser.call("Emulation.setEmulatedMedia", media="print")
    browser.settle()
    assert named_buses(browser) > 70 and collisions(browser) == []
    assert visible(browser, "button, input, select, .hint", "1") == []


def test_paper_says_which_year_and_state_it_shows(browser, show):
    show(nets.scheduled)
    assert visible(browser, ".printed", "1") == []
    browser.call("Emulation.setEmulatedMedia", media="print")
    assert visible(browser, ".printed", "e.textContent") == ["Shown: 2035–2039, winter peak"] * 4
    assert visible(browser, "button, input, select", "1") == []
