"""The parts of the page that follow the reader's choice of year and operating state."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.net.adapters.snapshots import Snapshot
from pp_robust_tep.net.results.freshness import Solved
from pp_robust_tep.net.results.money import Money, year_spans, years_text
from pp_robust_tep.net.results.names import as_text
from pp_robust_tep.net.results.stored import first_row
from pp_robust_tep.plotting.moments import shown_snapshot
from pp_robust_tep.reporting.links import Links
from pp_robust_tep.reporting.markup import Html, join, section, tag


@dataclass(frozen=True, eq=False)
class Moments:
    """A *moment* is a place in `parts`: every state of the first period, then of the next."""

    net: pandapowerNet
    parts: list[Solved]

    @cached_property
    def money(self) -> Money:
        return Money.of_run(self.net)

    @cached_property
    def links(self) -> Links:
        return Links(self.net)

    @property
    def snapshots(self) -> list[Snapshot]:
        return [part.snapshot for part in self.parts]

    def peak_of(self, year: int | None = None) -> int:
        """By default that of the last period, with which the page opens."""
        return self.snapshots.index(shown_snapshot(self.net, self.snapshots, year))

    def place_of(self, row: Any) -> int:
        """Of a row of a table with `year` and `operating_state`, which a plain net's may lack."""
        year, state = (getattr(row, name, None) for name in ("year", "operating_state"))
        when = int(as_text(year)) if as_text(year) else None, as_text(state)
        return [(own.year, as_text(own.operating_state)) for own in self.snapshots].index(when)

    def scope(self) -> str:
        """What a promise holds in, beyond its demands; with a leading comma."""
        first, flow = self.parts[0].snapshot, first_row(self.net)["flow"]
        times = {"period": first.year, "operating state": first.operating_state}
        every = " and ".join(noun for noun, own in times.items() if own is not None)
        model = f", in the {flow} flow model" * (flow not in ("dc", "cycle"))
        return f"{every and f', in every {every}'}{model}"

    def at_some_time(self) -> str:
        """For a count over all moments, which may exceed that of each one."""
        return ", in at least one period or state" * (len(self.parts) > 1)

    def periods(self) -> dict[int | None, str]:
        """Such as `2030–2034`, by first year."""
        if self.parts[0].snapshot.year is None:
            return {}
        return {year: years_text(span) for year, span in year_spans(self.net).items()}

    def chooser(self) -> Html:
        """The script keeps all of them in step."""
        if len(self.parts) == 1:
            return Html()
        states = [as_text(own.operating_state) for own in self.snapshots if own.period == 0]
        period, state = divmod(self.peak_of(), len(states))
        years = _select("Year", "period", list(self.periods().values()), period)
        return tag("p", years, _select("State", "state", states, state), class_="chooser")

    def section(self, anchor: str, title: str, bodies: Iterable[Html]) -> Html:
        """With a body for each moment, of which one is shown."""
        if not any(bodies := list(bodies)):
            return Html()
        return section(anchor, title, self.chooser(), self.one_of(bodies))

    def one_of(self, bodies: Iterable[Html]) -> Html:
        """Paper has no chooser, so there each body says which moment it is of."""
        periods = self.periods()
        labels = (
            ", ".join(filter(None, (periods.get(own.year), as_text(own.operating_state))))
            for own in self.snapshots
        )
        headings = (label and tag("p", f"Shown: {label}", class_="printed") for label in labels)
        return self.layers("div", map(join, zip(headings, bodies, strict=True)))

    def layers(self, name: str, bodies: Iterable[Html]) -> Html:
        shown = self.peak_of()
        return join(
            tag(name, body, data_moment=place, **({} if place == shown else {"hidden": ""}))
            for place, body in enumerate(bodies)
        )


def _select(label: str, kind: str, texts: list[str], chosen: int) -> Html:
    if not any(texts):
        return Html()
    options = (
        tag("option", text, **({"selected": ""} if place == chosen else {}))
        for place, text in enumerate(texts)
    )
    return tag("label", f"{label} ", tag("select", *options, class_=kind, autocomplete="off"))
