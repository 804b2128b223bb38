"""What the reader steers the map with. The scripts bring it to life."""

from pp_robust_tep.reporting.markup import Html, join, tag
from pp_robust_tep.reporting.moments import Moments

_ROLES = {"project": "the project", "lost": "lost", "limiting": "overloaded or in the way"}
_FIND = "Find a bus or branch"


def tools(moments: Moments, has_marks: bool) -> Html:
    field = Html(
        f'<input id="search" type="search" placeholder="{_FIND}" aria-label="{_FIND}" '
        'autocomplete="off">'
    )
    search = tag("div", field, tag("div", id="found", aria_live="polite"), class_="search")
    switch = Html('<input id="show-marks" type="checkbox" checked autocomplete="off">')
    zooms = [("zoom-in", "+", "Zoom in"), ("zoom-out", "−", "Zoom out")]
    buttons = _buttons(*zooms, ("zoom-reset", "Reset", "Show the whole map"))
    marks = tag("label", switch, " Failures") if has_marks else ""
    return tag(
        "div",
        search,
        moments.chooser(),
        marks,
        tag("div", buttons, class_="buttons"),
        class_="tools",
    )


def focus_bar() -> Html:
    """Says what the reader has chosen."""
    buttons = _buttons(
        ("project-previous", "‹", "Previous project"),
        ("project-next", "›", "Next project"),
        ("focus-back", "Back", "Back to where you were"),
        ("focus-none", "×", "Show the whole map"),
    )
    keys = (
        tag("span", tag("i", class_=f"key {role}"), text, data_role=role)
        for role, text in _ROLES.items()
    )
    caption = tag("p", tag("strong", id="focus-name"), " ", tag("span", id="focus-reason"))
    text = tag("div", caption, tag("p", *keys, class_="legend"), aria_live="polite")
    return tag("div", text, tag("div", buttons, class_="steps"), id="focus-bar", hidden="")


def _buttons(*buttons: tuple[str, str, str]) -> Html:
    return join(
        tag("button", text, type="button", id=name, aria_label=purpose)
        for name, text, purpose in buttons
    )
