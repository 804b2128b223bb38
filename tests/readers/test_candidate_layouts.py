"""Lists of candidates as utilities keep them: units, other headers, totals and footnotes."""

import math

import pytest

from pp_robust_tep import InputError
from tests.readers.utility_files import TYPE, book_of, candidates

COSTS = [4_100_000, 750_000]
LENGTHS = [20, 2.5]


def table(length="length_km", cost="construction_cost", lengths=LENGTHS, costs=COSTS, below=""):
    return (
        f"from_bus,to_bus,{length},std_type,{cost}\n{below}"
        f"Dam,Ash,{lengths[0]},{TYPE},{costs[0]}\nDam,Birch,{lengths[1]},{TYPE},{costs[1]}\n"
    )


def millions(cost="construction_cost", **others):
    return table(cost=cost, costs=[4.1, 0.75], **others)


def with_column(header, cell, content=None):
    first, *rows = (content or table()).splitlines()
    return "\n".join([f"{first},{header}", *(f"{row},{cell}" for row in rows)])


def workbook(number_format, costs, header="construction_cost"):
    rows = [["from_bus", "to_bus", "length_km", "std_type", header]]
    rows += [["Dam", "Ash", km, TYPE, cost] for km, cost in zip(LENGTHS, costs, strict=True)]
    return book_of(rows, {"E2:E3": number_format, "C2:C3": '0.0" km"'})


CONVERTED = [
    *map(millions, ["Cost (M€)", "COST [MEUR]", "cost_musd", "Price in million euros"]),
    *map(millions, ["Cost ($M)", "Cost (£m)", "Kosten (Mio. €)", "Cost (millions)", "CostMNOK"]),
    *map(millions, ["Cost 2025 (M€)", '"Cost (M€, 2025 prices)*"', "Cost per circuit (10⁶ €)"]),
    millions("Total cost (M€)"),
    *(table(cost=f"Cost ({unit})", costs=[4100, 750]) for unit in ("k€", "TEUR", "$'000")),
    table(cost="Construction cost [EUR]"),
    table(cost="Cost (k€/km)", costs=[205, 300]),
    table(cost='"Cost per km\n(k€)"', costs=[205, 300]),
    table(cost="cost_per_km", costs=["205 k€", "300 k€"]),
    table(costs=["4.1 M€", "750 k€"]),
    table(costs=["$4.1M", "USD 750000"]),
    table(cost="Cost (EUR)", costs=["4.1 million", "750k"]),
    table("Length (m)", lengths=[20000, 2500]),
    table("length_m", lengths=[20000, 2500]),
    table("Route length / m", lengths=[20000, 2500]),
    table("Distance", lengths=["20 km", "2500 m"]),
    table("km"),
    millions(length="Length", lengths=[20000, 2500], below="-,-,m,,M€\n"),
    ",,km,,M€\n" + millions(),
    "Costs in M€\n" + millions(),
    "Costs in EUR (m)\n" + millions(),
    "Costs x 1000\n" + table(costs=[4100, 750]),
    table(cost="Unit cost (k€/km)", costs=[205, 300]),
    "Plan 2040 (EUR millions)\n" + millions(),
    "All prices in EUR of 2025\n" + millions("Cost (M€)"),
    "Lengths in m, costs in millions of euros\n" + millions(length="Length", lengths=[2e4, 2500]),
    "Budget: 50 M€\n" + table(cost="Cost (€)"),
    "Drawn up by Miles and Tron for 110 kV, base 100 MVA\n" + table(),
    with_column("Unit", "M€", millions()),
    with_column("Currency", "EUR", millions("Cost (millions)")),
    workbook('0.0 "M€"', [4.1, 0.75]),
    workbook(r"[$€-407]\ 0.0\ \M\i\o", [4.1, 0.75]),
    workbook('0.0,, "M€"', COSTS),
    workbook('0.0,, "M€"', COSTS, "Cost (EUR)"),
    workbook('0.0,, "M€"', COSTS, "Cost (M€)"),
    workbook("#,##0,", COSTS, "Cost (k€)"),
    workbook('[>=1000000]0.0,,"M€";[>=1000]0,"k€";0"€"', COSTS),
    workbook('_-* #,##0.00\\ "€"_-;\\-* #,##0.00\\ "€"_-;_-* "-"??\\ "€"_-;_-@_-', COSTS),
    table().replace("from_bus,to_bus", "From,To").replace("std_type", "Conductor"),
    table().replace("from_bus,to_bus", "Bus 1,Bus 2").replace("std_type", "Type"),
    table().replace("from_bus,to_bus", "From substation (name),To substation (name)"),
]


@pytest.mark.parametrize("content", CONVERTED)
def test_units_and_synonyms_give_the_plain_table(tmp_path, content):
    lines, warned = candidates(tmp_path, content)
    assert (list(lines.construction_cost), list(lines.length_km), warned) == (COSTS, LENGTHS, "")
    assert (list(lines.from_bus), list(lines.std_type)) == ([0, 0], [TYPE, TYPE])


@pytest.mark.parametrize(
    ("header", "cell", "column", "expected"),
    [
        ("Circuits", 3, "max_circuits", 3),
        ("No. of circuits", 3, "max_circuits", 3),
        ("Circuits (min)", 1, "min_circuits", 1),
        ("X (Ω/mi)", 0.8, "x_ohm_per_km", 0.8 / 1.609344),
        ("Reactance [ohm]", 8, "x_ohm_per_km", 8 / 20),
        ("R (mΩ/km)", 120, "r_ohm_per_km", 0.12),
        ("C (µF/km)", 0.009, "c_nf_per_km", 9),
        ("Ampacity (A)", 645, "max_i_ka", 0.645),
        ("Rating (MVA)", 120, "max_i_ka", 120 / (math.sqrt(3) * 110)),
        ("Max loading (p.u.)", 0.8, "max_loading_percent", 80),
        ("Max loading (%)", 80, "max_loading_percent", 80),
        ("Short-term rating (%)", 130, "short_term_rating_percent", 130),
        ("df", "90%", "df", 0.9),
        ("Max angle (rad)", 0.5, "max_angle_degree", math.degrees(0.5)),
    ],
)
def test_optional_columns(tmp_path, header, cell, column, expected):
    lines, warned = candidates(tmp_path, with_column(header, cell))
    assert (lines[column][0], warned) == (pytest.approx(expected), "")


def test_miles_and_a_cost_per_mile(tmp_path):
    lines, _ = candidates(tmp_path, table("Length (miles)", "Cost ($M/mi)", costs=[2, 4]))
    assert list(lines.length_km) == pytest.approx([32.18688, 4.02336])
    assert list(lines.construction_cost) == pytest.approx([40e6, 10e6])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (",,mi,,M€\n" + millions(), "disagree: 'km' in the header, but 'mi' in row 1"),
        ("All distances in miles\n" + table(), "disagree"),
        (table("length_km (mi)"), "disagree"),
        ("Costs in k€\n" + millions("Cost (M€)"), "disagree"),
        (millions("Cost (EUR)", below=",,,,M€\n"), "disagree"),
        (millions("Cost (M€)") + "Note: unit costs in M€/km\n", "disagree"),
        (workbook('0.0 "M€"', [4.1, 0.75], "Cost (k€)"), "disagree"),
        (table(costs=["€5", "$5"]), "currencies disagree"),
        ("Costs in USD\n" + millions("Cost (M€)"), "currencies disagree"),
        (table(costs=["4.1 M€", 0.75]), "row 3: has no unit, while row 2 has 'M€'"),
        (table("Length (furlongs)"), "'furlongs' in the header cannot be converted to km"),
        *[(table(cost=cost), "cannot be converted") for cost in ("Cost (k€/a)", "Cost per MW")],
        ("Costs in mil €\n" + table(), "cannot be converted"),
        ("Lengths in furlongs\n" + table(), "cannot be converted"),
        ("Costs in M€ per year\n" + table(), "cannot be converted"),
        (workbook('0 "man-days"', COSTS), "cannot be converted"),
        (with_column("X (p.u.)", 0.1), "cannot be converted to ohm/km"),
        (with_column("Max loading", 0.8), "needs a unit"),
        (with_column("Capex (M€)", 1, millions("Cost (M€)")), "second column construction_cost"),
        (table() + f",,5,{TYPE},100\n", "row 4: has no buses"),
        (table() + "Dam\n", "row 4: the cell is empty"),
        (table() + f"Dom,Elm,5,{TYPE},100\n", "no bus has the index or name 'Elm'"),
    ],
)
def test_what_is_in_doubt_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        candidates(tmp_path, content)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (table() + "Total,,22.5,,4850000\n", "row 4 ('Total') is a summary"),
        (table() + ",,,Grand total:,4850000\n", "is a summary"),
        (table() + ",,22.5,,4850000\n", "is the sum of the rows above"),
        (table() + "Total (M€),,,,4.85\n", "'M€' in row 4 is not taken"),
        (table() + "Based on costs per km\n", "'per km' in row 4 is not taken"),
        (table(below="Phase 1\n"), "row 2 ('Phase 1') is a note"),
        (table() + "\nSource: catalogue, spring edition, 2025\n", "row 5 ('Source: catalogue')"),
        (millions() + "* costs in M€\n", "is a note"),
        (millions("CAPEX [MEUR]"), "'CAPEX [MEUR]' speaks of a capital cost"),
        (millions("Investment in million euros"), "all of it is charged each year"),
        ("Capital costs in M€\n" + millions(), "2 of the rows, from row 3, have no lifetime"),
        (table("Length"), "and is read as km"),
        (with_column("Rating", 120), "'Rating' has no unit"),
        ("Budget: 50 M€\n" + table(), "'M€' in row 1 is not taken for the table's unit"),
        (with_column("Cost (M€)", 1), "'Cost (M€)' is left out, as another gives"),
        *[
            (with_column(header, 2), f"{header!r} is not known")
            for header in ("Existing circuits", "x0_ohm_per_km", "Cost centre", "Circuit")
        ],
    ],
)
def test_what_is_left_out_or_assumed_is_warned_about(tmp_path, content, warning):
    lines, warned = candidates(tmp_path, content)
    assert (list(lines.construction_cost), list(lines.length_km)) == (COSTS, LENGTHS)
    assert (list(lines.min_circuits), list(lines.max_circuits)) == ([0, 0], [1, 1])
    assert warning in warned


@pytest.mark.parametrize(
    ("content", "hint"),
    [
        (table("Lenght (m)"), r"length \(m\)\?"),
        (millions("Constuction cost (M€)"), r"construction_cost \(M€\)\?"),
        (with_column("Circuts", 2), r"circuits\?"),
    ],
)
def test_a_hint_mends_the_spelling_and_keeps_the_unit(tmp_path, content, hint):
    with pytest.raises(InputError, match=f"did you mean {hint}"):
        candidates(tmp_path, content)


@pytest.mark.parametrize("header", ["Annual cost (M€)", "Deconstruction cost", "O&M cost"])
def test_no_hint_turns_one_cost_into_another(tmp_path, header):
    with pytest.raises(InputError, match="lacks this column") as caught:
        candidates(tmp_path, table(cost=header))
    assert "did you mean" not in str(caught.value)
