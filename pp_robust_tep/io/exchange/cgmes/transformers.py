"""The windings and tap changers of a CGMES model, restated for pypowsybl.

It would move a changer to its normal step if the one in SSH is missing or out of range, and pass
over a table that lacks any step.
"""

import math
from collections import defaultdict
from typing import Any

from pp_robust_tep.io.exchange.cgmes.document import Document
from pp_robust_tep.io.exchange.cgmes.profiles import Item, Model
from pp_robust_tep.io.exchange.cgmes.vocabulary import CLASSES

_CHANGERS = [kind for kind in CLASSES if "TapChanger" in kind and "Table" not in kind]
_INCREMENTS = ("stepVoltageIncrement", "stepPhaseShiftIncrement", "voltageStepIncrement")
_MAX_STEPS = 10_000
"""pypowsybl tabulates every step. Real changers have some tens."""


def windings(model: Model) -> dict[Item, list[Item]]:
    """The ends of each transformer, in the order of pypowsybl's sides."""
    ends = defaultdict(list)
    for end in sorted(
        model.of("PowerTransformerEnd"), key=lambda e: model.number(e, "endNumber", 9)
    ):
        ends[end.link("PowerTransformer")].append(end)
    return ends


def add_transformers(model: Model, document: Document) -> None:
    ends = windings(model)
    model.conversion.refuse(
        "each terminal needs one PowerTransformerEnd, and that is not so in",
        [
            item.id
            for item in model.of("PowerTransformer")
            if sorted(end.link("Terminal").id for end in ends[item])
            != sorted(terminal.id for terminal in item.terminals)
        ],
    )
    for item in model.of("PowerTransformer"):
        for number, end in enumerate(ends[item], 1):
            document.add(end, end.kind, endNumber=number)
    _add_changers(model, document)


def _add_changers(model: Model, document: Document) -> None:
    points = {
        (point.link(point.kind.removesuffix("Point")), model.number(point, "step")): point
        for point in model.of("RatioTapChangerTablePoint", "PhaseTapChangerTablePoint")
    }
    changers, conversion = model.of(*_CHANGERS), model.conversion
    conversion.refuse(
        "no transformer end is given for the tap changers",
        [changer.id for changer in changers if not changer.link("TransformerEnd").kind],
    )
    unlisted = []
    for changer in changers:
        family = "RatioTapChanger" if changer.kind == "RatioTapChanger" else "PhaseTapChanger"
        table = f"{family}Table"
        stated, neutral = model.number(changer, "step"), model.number(changer, "neutralStep")
        step = round(stated) if math.isfinite(stated) else math.nan
        kind = changer.kind
        values: dict[str, Any] = {"step": step, "normalStep": step, "controlEnabled": False}
        if point := points.get((changer.link(table), step)):
            own = Item(table)
            document.add(Item(point.id, point.kind, point.values), point.kind, **{table: own})
            kind = family if family == "RatioTapChanger" else "PhaseTapChangerTabular"
            values |= dict.fromkeys(("lowStep", "highStep", "neutralStep"), step)
            values |= {table: own, "stepVoltageIncrement": 0.0}
        elif kind == "PhaseTapChangerTabular" and math.isfinite(step):
            unlisted += [changer.name] * (step != neutral)
            continue
        else:
            values["lowStep"] = min(model.number(changer, "lowStep", neutral), neutral, step)
            values["highStep"] = max(model.number(changer, "highStep", neutral), neutral, step)
            conversion.refuse(
                f"a range of over {_MAX_STEPS:,} steps is not read, as in the tap changer",
                [changer.id] * (values["highStep"] - values["lowStep"] > _MAX_STEPS),
            )
            values[table] = None
            if step == neutral:  # what a step does has no effect then
                values |= {name: model.number(changer, name, 0.0) for name in _INCREMENTS}
        document.add(changer, kind, **values)
    conversion.drop("the shift, which changes flows but is not in its table, of", unlisted)
    conversion.drop(
        "the fraction of the step, which changes flows, of",
        [changer.name for changer in changers if model.number(changer, "step") % 1 > 0],
    )
    conversion.drop(
        "the automatic control of tap or shift, which stay as they are, of",
        [changer.name for changer in changers if changer.flag("controlEnabled", False)],
    )
