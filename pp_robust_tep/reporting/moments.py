"""The parts of the page that follow the reader's choice of year and operating state."""

from collections.abc import Iterable
from dataclasses import dataclass

from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.net.adapters.snapshots import Snapshot
from pp_robust_tep.net.results.freshness import Solved
from pp_robust_tep.net.results.money import year_spans, years_text
from pp_robust_tep.net.results.names import as_text
from pp_robust_tep.plotting.moments import shown_snapshot
from pp_robust_tep.reporting.markup import Html, section, tag


@dataclass(frozen=True, eq=False)
class Moments:
    """A *moment* is a place in `parts`: every state of the first period, then of the next."""

    net: pandapowerNet
    parts: list[Solved]

    @property
    def snapshots(self) -> list[Snapshot]:
        return [part.snapshot for part in self.parts]

    def peak_of(self, year: int | None = None) -> int:
        """By default that of the last period, with which the page opens."""
        return self.snapshots.index(shown_snapshot(self.net, self.snapshots, year))

    def periods(self) -> dict[int | None, str]:
        """Such as `2030–2034`, by first year."""
        if self.parts[0].snapshot.year is None:
            return {}
        return {year: years_text(span) for year, span in year_spans(self.net).items()}

    def chooser(self) -> Html:
        """`report.js` keeps all of them in step."""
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
        if len(bodies) == 1:
            return section(anchor, title, *bodies)
        shown = self.peak_of()
        own = (
            tag("div", body, data_moment=place, **({} if place == shown else {"hidden": ""}))
            for place, body in enumerate(bodies)
        )
        return section(anchor, title, self.chooser(), *own)


def _select(label: str, kind: str, texts: list[str], chosen: int) -> Html:
    if not any(texts):
        return Html()
    options = (
        tag("option", text, **({"selected": ""} if place == chosen else {}))
        for place, text in enumerate(texts)
    )
    return tag("label", f"{label} ", tag("select", *options, class_=kind, autocomplete="off"))
