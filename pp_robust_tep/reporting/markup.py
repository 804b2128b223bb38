"""HTML in which every plain string is escaped, and the way numbers are written."""

import html
import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from pp_robust_tep.net.results.wording import amount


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


def note(text: str) -> Html:
    return tag("p", text, class_="note")


def table(header: Sequence[str], rows: Iterable[Sequence[str]], n_text: int = 1) -> Html:
    """All but the first `n_text` columns hold numbers."""

    def row(cell: str, texts: Sequence[str]) -> Html:
        kinds = ("text" if i < n_text else "number" for i in range(len(texts)))
        return tag("tr", *(tag(cell, t, class_=k) for t, k in zip(texts, kinds, strict=True)))

    body = tag("tbody", *(row("td", texts) for texts in rows))
    return tag("div", tag("table", tag("thead", row("th", header)), body), class_="scroll")


def left_out(shown: int, total: int, order: str, source: str) -> Html:
    if shown >= total:
        return Html()
    return note(f"Shown: the {shown} {order}. All {total:,} are in {source}.")


def number(value: float, decimals: int = 1) -> str:
    value = np.float64(value)  # a reloaded table may hold None
    return f"{round(value, decimals) + 0.0:,.{decimals}f}" if np.isfinite(value) else "–"


def money(value: float) -> str:
    return amount(float(np.float64(value)))


def at_most(value: float) -> str:
    """A digit more than other amounts, as bounds are read side by side; and rounded outward."""
    return amount(float(np.float64(value)), 4, math.ceil)


def at_least(value: float) -> str:
    return amount(float(np.float64(value)), 4, math.floor)


def figure(value: float, written: Callable[[float], str] = money) -> Html:
    """An amount that shows all its digits under the pointer."""
    return tag("span", written(value), title=number(value, 2))


def power(mw: float) -> str:
    """With more digits below 1 MW, so that a failure in a small grid never reads as 0."""
    return f"{mw:.2g}" if 1e-6 < abs(np.float64(mw)) < 0.95 else number(mw)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
