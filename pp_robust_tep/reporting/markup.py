"""HTML in which every plain string is escaped, and the way numbers are written."""

import html
from collections.abc import Iterable, Sequence

import numpy as np


class Html(str):
    """Markup that is safe already."""


def join(parts: Iterable[str]) -> Html:
    return Html("".join(part if isinstance(part, Html) else html.escape(part) for part in parts))


def tag(name: str, /, *children: str, **attributes: object) -> Html:
    """`class_` and `aria_label` stand for `class` and `aria-label`."""
    pairs = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(str(value))}"'
        for key, value in attributes.items()
    )
    return Html(f"<{name}{pairs}>{join(children)}</{name}>")


def section(anchor: str, title: str, *children: str) -> Html:
    return tag("section", tag("h2", title), *children, id=anchor)


def bullets(items: Iterable[str]) -> Html:
    return tag("ul", *(tag("li", item) for item in items if item))


def note(*texts: str) -> Html:
    return tag("p", *texts, class_="note")


def table(
    header: Sequence[str],
    rows: Iterable[Sequence[str]],
    n_text: int = 1,
    *,
    total: Sequence[str] = (),
    n_open: int | None = None,
    stacks: bool = False,
) -> Html:
    """All but the first `n_text` columns hold numbers.

    Rows past `n_open` are folded away. If it `stacks`, each row is a card on a narrow screen.
    """

    def row(cell: str, texts: Sequence[str], is_folded: bool = False) -> Html:
        cells = []
        for place, (text, title) in enumerate(zip(texts, header, strict=True)):
            attributes = {"class_": "number"} if place >= n_text else {}
            if stacks and cell == "td" and place and text:
                attributes["data_label"] = title
            cells.append(tag(cell, text, **attributes))
        return tag("tr", *cells, **({"class_": "folded"} if is_folded else {}))

    rows = list(rows)
    n_open = len(rows) if n_open is None else min(n_open, len(rows))
    body = tag("tbody", *(row("td", texts, place >= n_open) for place, texts in enumerate(rows)))
    foot = tag("tfoot", row("td", total)) if total else ""
    more = tag("summary", counted(len(rows) - n_open, "more row"))
    return tag(
        "div",
        tag("div", tag("table", tag("thead", row("th", header)), body, foot), class_="scroll"),
        tag("details", more, class_="rows") if rows[n_open:] else "",
        class_="table stacks" if stacks else "table",
    )


def folded(summary: str, *children: str) -> Html:
    """Opens on a click, and on paper."""
    return tag("details", tag("summary", summary), *children, class_="more")


def commas(parts: Iterable[str]) -> Html:
    return join([piece for part in parts for piece in (", ", part)][1:])


def left_out(shown: int, total: int, order: str, source: str = "the result files") -> Html:
    if shown >= total:
        return Html()
    return note(f"Listed: the {shown} {order}. All {total:,} are in {source}.")


def number(value: float, decimals: int = 1) -> str:
    value = np.float64(value)  # a reloaded table may hold None
    return f"{round(value, decimals) + 0.0:,.{decimals}f}" if np.isfinite(value) else "–"


def power(mw: float) -> str:
    """With more digits below 1 MW, so that a failure in a small grid never reads as 0."""
    return f"{mw:.2g}" if 1e-6 < abs(np.float64(mw)) < 0.95 else number(mw)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
