"""Histories as utilities keep them: units, totals, footnotes, gaps, long form and zones."""

import copy

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pp_robust_tep import InputError
from pp_robust_tep.cli import main
from pp_robust_tep.io.sheets import reader
from tests.readers.utility_files import book_of, history, valley, write

HEADER = "time,Ash,Birch,Cedar Lane\n"
BODY = "2025-03-30 00:00,21.5,64,30\n2025-03-30 01:00,18,58.5,33\n"
WIDE = HEADER + BODY
MW = {0: [21.5, 18], 1: [64, 58.5], 2: [30, 33]}
ROWS = [["time", "Ash", "Birch", "Cedar Lane"], ["0:00", 21.5, 64, 30], ["1:00", 18, 58.5, 33]]
NAMES = ROWS[0][1:]


def times(factor):
    return {load: pytest.approx([mw * factor for mw in column]) for load, column in MW.items()}


def headed(pattern):
    return ",".join(["time", *map(pattern.format, NAMES)]) + "\n" + BODY


def long_form(header="time,load,MW", row="{time},{name},{mw}"):
    lines = [
        row.format(time=f"2025-03-30 0{hour}:00", name=NAMES[load], index=load, mw=MW[load][hour])
        for load in MW
        for hour in (0, 1)
    ]
    return "\n".join([header, *lines, ""])


IN_KILOWATTS = [
    *map(headed, ["{} [kW]", "{} (KW)", "{}_kw", "{} in kW", "{} / kW", "kW {}", "{} (kWh/h)"]),
    *map(headed, ["{}_p_kw", "{} load (kW)", "P {} [kW]", "{} (1000 W)", "{}kW", '"{}\n(kW avg)"']),
    *(
        f"{above}\n{WIDE}"
        for above in (
            *(",kW,kW,kW", "Unit,[kW],[kW],[kW]", "Unit:,kW", "kW", "(kW)", "# unit: kW"),
            *("Load in kW", "LOAD IN KW", "Hourly load (kilowatts)", "Demand, kW", "Last in kW"),
            *("110 kV substations: kW readings", "Load 2025 kW", "Loads above 5 MW, in kW"),
            *("Report\nAll values in kW.\n\nExported,2025-04-01", ",Load in kW,,", "P/kW"),
            *(
                "Load, kW",
                "load kw",
                "Ash, Birch and Cedar Lane in kW",
                "Ash valley in kW",
                "Load in kilo-watts",
            ),
            *(",kW,kW,kW\n,Upper,Upper,Lower", ",Load in kW,Load in kW,Load in kW"),
        )
    ),
    HEADER + ",kW,kW,kW\n" + BODY,
    HEADER + "yyyy-mm-dd hh:mm,(kW),(kW),(kW)\n" + BODY,
    WIDE.replace("time", "time (values in kW)"),
    "Load in kW\n" + headed("{} [kW]"),
    ",kW,kW,kW\n,0,1,2\n" + BODY,
    "kW,kW,kW\n0,1,2\n21.5,64,30\n18,58.5,33\n",
    HEADER + "0:00,21.5 kW,64kW,30 kW\n1:00,18 kW,0.0585 MW,33000 W\n",
    HEADER.replace("\n", ",Unit\n") + BODY.replace("\n", ",kW\n"),
    WIDE + "# all in kW\n",
    long_form("time,load,kW"),
    long_form("time,Substation,Demand (kW)"),
    long_form("time,name,value,unit", "{time},{name},{mw},kW"),
    long_form("time,name,value", "{time},{name},{mw} kW"),
    "Load in kW\n" + long_form("time,name,load"),
    "Load, hourly, kW\n" + long_form("time,name,load"),
    HEADER + "Unit,kW\n" + BODY,
]


@pytest.mark.parametrize("content", IN_KILOWATTS)
def test_kilowatts_are_converted_wherever_the_unit_stands(tmp_path, content):
    assert history(tmp_path, content) == (times(1e-3), "")


@pytest.mark.parametrize(
    ("content", "factor"),
    [
        (headed("{} [GW]"), 1e3),
        (",W,W,W\n" + WIDE, 1e-6),
        ("Load in W\n" + WIDE, 1e-6),
        ("Load in 1000 kW\n" + WIDE, 1),
        ("Load in a cold winter with 5% growth\n" + WIDE, 1),
        ("Scenario A, behind the 40 MVA transformers\n" + WIDE, 1),
        ("Load in MW, temperature in °C\n" + WIDE, 1),
        (",W,N,N\n" + WIDE, 1),
        (",US,VA,Mill\n" + WIDE, 1),
        ("Richmond, VA\n" + WIDE, 1),
        (",Upper,Upper,Lower\n" + WIDE, 1),
        ("Zone,Upper,,Lower\n" + WIDE, 1),
    ],
)
def test_other_units_and_words_that_only_resemble_one(tmp_path, content, factor):
    assert history(tmp_path, content) == (times(factor), "")


@pytest.mark.parametrize("title", ["Loads above 500 kW", "GW Power Ltd", "Bericht KW 13"])
def test_a_unit_that_may_not_be_the_tables_is_pointed_out(tmp_path, title):
    samples, warned = history(tmp_path, f"{title}\n{WIDE}")
    assert samples == MW
    assert "not taken for the table's unit" in warned
    assert history(tmp_path, f"{title}\n{headed('{} (MW)')}") == (MW, "")


def test_each_column_has_its_own_unit(tmp_path):
    mixed = {0: times(1e-3)[0], 1: MW[1], 2: times(1e3)[2]}
    assert history(tmp_path, ",kW,MW,GW\n" + WIDE) == (mixed, "")
    samples, warned = history(tmp_path, WIDE.replace("Ash", "Ash (kW)"))
    assert samples == MW | {0: mixed[0]}
    assert "'Birch' has no unit and is read as MW" in warned


def test_a_footnote_gives_the_unit(tmp_path):
    assert history(tmp_path, WIDE + "\nSource: SCADA, hourly means, in kW\n")[0] == times(1e-3)


@pytest.mark.parametrize(
    ("book", "factor"),
    [
        (lambda: book_of(ROWS, {"B2:D3": '0.0 "kW"'}), 1e-3),
        (lambda: book_of(ROWS, {"B2:D3": r"#,##0\ \k\W;[Red]\-#,##0\ \k\W"}), 1e-3),
        (lambda: book_of(ROWS, {"B2:D3": '0.000,"kW"'}), 1e-6),
        (lambda: book_of(ROWS, {"B2:D3": '_(* #,##0.0_);_(* (#,##0.0);_(* "-"??_);_(@_)'}), 1),
        (lambda: book_of(ROWS, title="Load (kW)"), 1e-3),
        (lambda: book_of(ROWS, title="W"), 1),
    ],
)
def test_a_workbook_shows_the_unit(tmp_path, book, factor):
    assert history(tmp_path, book())[0] == times(factor)


def test_a_merged_cell_gives_its_unit_to_each_column(tmp_path):
    book = book_of([[None, "kW", None, "MW"], *ROWS])
    book.active.merge_cells("B1:C1")
    assert history(tmp_path, book) == (times(1e-3) | {2: MW[2]}, "")


def test_a_wide_workbook_keeps_the_units_of_its_formats(tmp_path):
    net = pp.pandapowerNet({"load": pd.DataFrame({"bus": [0] * 12, "p_mw": 1.0})})
    book = book_of([range(12), [500] * 12], {"A2:F2": '0" kW"', "G2:L2": '0" MW"'})
    assert history(tmp_path, book, net)[0] == {i: [0.5 if i < 6 else 500] for i in range(12)}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        *[(headed(f"{{}} [{unit}]"), "cannot be converted") for unit in ("MVA", "kWh", "%", "x")],
        (headed("{} Mvar"), "'Mvar' in the header cannot be converted"),
        *[
            (f"{above}\n{WIDE}", "in row 1 cannot be converted to MW")
            for above in (
                *("Energy in MWh", "Hourly kWh readings", "Load (% of peak)", "Load in p.u."),
                *("Current in A", ",A,A,A", ",kW,kW,PS", "Unit,PS,PS,PS", "Load in 100 kW"),
                *("Load in thousands", "Unit:,kVA", "Load in kW per customer", "Unit: PS"),
                *("Load in kilowatt-hours", "Load, per unit", "Load [PS]", "Load (kW x 1000)"),
            )
        ],
        (HEADER + ",MVA,MVA,MVA\n" + BODY, "'MVA' in row 2 cannot be converted"),
        (WIDE.replace("64", "64 kVA"), "'kVA' in row 2 cannot be converted"),
        (book_of(ROWS, {"B2:D3": "0%"}), "'%' in row 2 cannot be converted"),
        (long_form("time,load,MWh"), "'MWh' in the header cannot be converted"),
        ("Load in kW\n" + headed("{} (MW)"), "disagree: 'MW' in the header, but 'kW' in row 1"),
        ("Load in MVA\n" + headed("{} (MW)"), "'MVA' in row 1 cannot be converted"),
        (",kW,kW,kW\n" + HEADER + ",MW,MW,MW\n" + BODY, "disagree"),
        ("Load in kW\n" + WIDE + "All values in MW\n", "disagree"),
        (headed("{} (MW)").replace("64", "64 kW"), "disagree"),
        (book_of([["Load in MW"], *ROWS], {"B3:D4": '0 "kW"'}), "disagree"),
        (book_of([["Load in kW"], *ROWS], {"B3:D4": "0.0,"}), "may mean either"),
        (long_form("time,load,MW,unit", "{time},{name},{mw},kW"), "disagree"),
        (WIDE.replace("64", "64 kW"), "row 3: has no unit, while row 2 has 'kW'"),
        (",kW,,\n" + WIDE, "that of 'Ash' may or may not hold"),
        (WIDE.replace("30\n", "30\nFrom here on in kW\n"), "may hold for part of the table only"),
        (WIDE + "* Birch is in kW\n", "may hold for part of the table only"),
    ],
)
def test_a_unit_that_does_not_convert_or_agree_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        history(tmp_path, content)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (WIDE + "Total,39.5,122.5,63\n", "row 4 ('Total') is a summary"),
        (WIDE + "Total 2025,39.5,122.5,63\nPeak:,21.5,64,33\n", "left out; so too 5"),
        (WIDE + "2025-03-30 total,39.5,122.5,63\n", "is a summary"),
        (WIDE + ",39.5,122.5,63\n", "row 4 is the sum of the rows above"),
        (HEADER + "Maximum,21.5,64,33\n" + BODY, "row 2 ('Maximum') is a summary"),
        (WIDE + "\n* estimated\nSource: SCADA, 2025\nPreliminary\n", "is a note"),
        (WIDE + "Exported on 2025-04-01 08:00 by the control room\n", "is a note"),
        (WIDE.replace("30\n", "30\n" + HEADER), "row 3 ('time') is a repeated header"),
        (WIDE + "2025-03-30 02:00,,,\n", "row 4 ('2025-03-30 02:00') is a time without values"),
        (WIDE + "2025-03-30 02:00,N/A,-,n/e\n", "is a time without values"),
        (HEADER.replace("\n", ",Total\n") + BODY.replace("\n", ",99\n"), "'Total' holds totals"),
        (
            headed("{} MW").replace("\n", ",7\n").replace("MW,7", "MW,Ash Mvar"),
            "'Ash Mvar' is not the active power",
        ),
        (long_form() + "2025-03-30 00:00,Total,115.5\n", "is a summary"),
        (long_form() + "Total,,225\nSource: SCADA\n", "is a note"),
        (long_form("time,load,MW,Mvar", "{time},{name},{mw},3"), "'Mvar' is not the active power"),
        (long_form("time,zone,load,MW", "{time},Upper,{name},{mw}"), "'zone' holds text"),
    ],
)
def test_what_is_no_observation_is_left_out_with_a_warning(tmp_path, content, warning):
    samples, warned = history(tmp_path, content)
    assert samples == MW
    assert warning in warned


@pytest.mark.parametrize(
    "header",
    ["Hour Ending", "HE", "Hr_End", "HourEnding", "Hour beginning (EST)", "SETTLEMENT_PERIOD"],
)
def test_hours_are_time(tmp_path, header):
    content = f"Date,{header},Ash,Birch,Cedar Lane\n1/5/25,1,21.5,64,30\n1/5/25,2,18,58.5,33\n"
    assert history(tmp_path, content) == (MW, "")


@pytest.mark.parametrize("when", ["2030 summer peak", "winter peak", "2030-01-01 Peak", "15 min"])
def test_a_peak_that_is_an_observation_stays(tmp_path, when):
    content = f"Scenario,Ash,Birch,Cedar Lane\n{when},21.5,64,30\n{when},18,58.5,33\n"
    assert history(tmp_path, content) == (MW, "")


def test_numbers_are_not_left_out_for_a_chance_likeness(tmp_path):
    assert history(tmp_path, "0,1\n5,6\n0,1\n")[0] == {0: [5, 0], 1: [6, 1]}
    with pytest.raises(InputError, match="row 5: is the sum of the rows above"):
        history(tmp_path, "Ash\n1\n2\n2\n5\n")


@pytest.mark.parametrize("gap", ["", "n/a", " - "])
def test_a_single_gap_is_refused_unless_such_rows_are_to_be_dropped(tmp_path, gap):
    for content, row in (
        (WIDE + f"2025-03-30 03:00,1,{gap},3\n", 4),
        (long_form() + f"2025-03-30 03:00,Ash,1\n2025-03-30 03:00,Birch,{gap}\n", 8),
    ):
        with pytest.raises(InputError, match=rf"Birch \[{row}\].*option drop_incomplete"):
            history(tmp_path, content)
        samples, warned = history(tmp_path, content, drop_incomplete=True)
        assert samples == MW
        assert f"row {row} ('2025-03-30 03:00') is incomplete" in warned


def test_dropping_hides_no_mistake(tmp_path):
    with pytest.raises(InputError, match="'1O' is not a finite number"):
        history(tmp_path, WIDE + "2025-03-30 03:00,1O,,3\n", drop_incomplete=True)
    with pytest.raises(InputError, match="no observations"):
        history(tmp_path, HEADER + "0:00,1,,3\n", drop_incomplete=True)


def test_a_lone_column_may_be_blank_only_when_the_clocks_change(tmp_path):
    content = "time,Ash\n30.03.2025 01:00,5\n30.03.2025 02:00,\n"
    assert history(tmp_path, content)[0] == {0: [5]}
    with pytest.raises(InputError, match="row 3: has no value"):
        history(tmp_path, content.replace("30.03", "29.03"))


def test_the_flag_drops_incomplete_rows(tmp_path, capsys):
    pp.to_json(valley(), tmp_path / "net.json")
    samples = write(tmp_path, WIDE + "2025-03-30 03:00,1,,3\n")
    line = ["check", str(tmp_path / "net.json"), "--samples", str(samples), "--alpha", "0.5"]
    assert main(line) == 2
    assert "--drop-incomplete leaves out" in capsys.readouterr().err
    assert main([*line, "--drop-incomplete"]) == 0
    assert "is incomplete, and is left out" in capsys.readouterr().err


@pytest.mark.parametrize(
    "content",
    [
        long_form(),
        long_form("p_mw,Station,timestamp", "{mw},{name},{time}"),
        long_form("time,load_id,value", "{time},{index},{mw}"),
        long_form().replace(",", ";").replace(".5", ",5").replace("01:00;Ash", "01:00;ASH"),
        "".join(f"{n or ''},{line}\n" for n, line in enumerate(long_form().splitlines())),
        "load,2025-03-30 00:00,2025-03-30 01:00\nAsh,21.5,18\nBirch,64,58.5\nCedar Lane,30,33\n",
        "Date,Site,HE1,HE2\n1/5/25,Ash,21.5,18\n1/5/25,Birch,64,58.5\n1/5/25,Cedar Lane,30,33\n",
    ],
)
def test_long_form_reads_as_wide_form(tmp_path, content):
    assert history(tmp_path, content) == (MW, "")


def test_the_hours_of_a_day_are_not_taken_for_indices(tmp_path):
    loads = pd.DataFrame({"name": [f"L{i}" for i in range(30)], "bus": 0, "p_mw": 1.0})
    hours = ",".join(map(str, range(1, 25)))
    content = f"date,load,{hours}\n2025-01-01,L7,{hours}\n2025-01-02,L7,{hours}\n"
    samples, _ = history(tmp_path, content, pp.pandapowerNet({"load": loads}))
    assert samples == {7: [*range(1, 25)] * 2}


def test_only_the_autumn_hour_may_come_twice_in_long_form(tmp_path):
    content = "time,load,MW\n" + "".join(
        f"2025-10-26 02:00,{name},{mw}\n" for mw, name in enumerate(["Ash", "Birch"] * 2)
    )
    assert history(tmp_path, content)[0] == {0: [0, 2], 1: [1, 3]}
    with pytest.raises(InputError, match="row 4: 'Ash' has another row at '2025-10-27 02:00'"):
        history(tmp_path, content.replace("-26", "-27"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (long_form().replace("Birch", "Brich"), "row 4: no load .* did you mean 'Birch'"),
        (long_form("time,load,MW,kW", "{time},{name},{mw},1"), "each of 'MW', 'kW' may be"),
        ("time,load,MW\n0:00,Elm,1\n", "no load has the index or name 'Elm'"),
        ("time,Upper,Ash\n0:00,80,20\n", "same element as column 'Upper'"),
        ("time,zone,MW\n0:00,Upper,1\n0:00,Ash,1\n", "at a bus of the zone 'Ash'"),
    ],
)
def test_mistakes_in_long_form_and_zones_are_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        history(tmp_path, content)


@pytest.mark.parametrize("header", ["Birch PS", "Birch 2", "Brich kvarh/d", "BirchPS", "Larch"])
def test_no_hint_drops_part_of_a_header(tmp_path, header):
    with pytest.raises(InputError, match="no load") as caught:
        history(tmp_path, WIDE.replace("Birch", header))
    assert f"{header!r}; did you mean" not in str(caught.value)


@pytest.mark.parametrize(
    "content",
    [
        "time,Upper,Lower\n0:00,100,7\n",
        "time,zone:upper,Zone Lower\n0:00,100,7\n",
        "time,Upper (GW),Cedar Lane (MW)\n0:00,0.1,7\n",
        "time,Region,MW\n0:00,Upper,100\n0:00,Lower,7\n",
    ],
)
def test_a_zone_is_spread_over_its_loads(tmp_path, content):
    assert history(tmp_path, content) == ({0: [25], 1: [75], 2: [7]}, "")


def test_a_zone_is_spread_by_what_its_loads_draw(tmp_path):
    net, content = copy.deepcopy(valley()), "time,Upper,Lower\n0:00,100,7\n"
    pp.create_load(net, 1, 500, in_service=False)
    net.load.loc[0, "scaling"] = 3
    assert history(tmp_path, content, net) == ({0: [50], 1: [50], 2: [7]}, "")
    net.load["p_mw"] = 0.0
    with pytest.raises(InputError, match=r"'Upper' cannot be spread .* add up to 0 MW"):
        history(tmp_path, content, net)


def test_numbered_zones_are_never_confused_with_loads_in_silence(tmp_path):
    net, content = copy.deepcopy(valley()), "time,1,2\n0:00,100,7\n"
    net.bus["zone"] = [1.0, 1.0, 1.0, 2.0]
    samples, warned = history(tmp_path, content, net)
    assert samples == {1: [100], 2: [7]}
    assert "are zones too" in warned
    assert history(tmp_path, content, net, match="zone") == ({0: [25], 1: [75], 2: [7]}, "")


def test_a_load_in_service_that_is_left_out_is_named(tmp_path):
    net = copy.deepcopy(valley())
    pp.create_load(net, 1, 5, name="Closed mill", in_service=False)
    warned = history(tmp_path, "time,Birch\n0:00,1\n", net)[1]
    assert "has no values for load 0 ('Ash'), 2 ('Cedar Lane');" in warned


@settings(max_examples=40)
@given(
    watts=st.lists(st.lists(st.integers(-9999, 10**9), min_size=3, max_size=3), min_size=1),
    data=st.data(),
)
def test_any_unit_in_any_cell_and_order_reads_back(tmp_path_factory, watts, data):
    unit = st.sampled_from([("W", 0), ("kW", -3), ("MW", -6), ("GW", -9)])
    rows = [
        "{0},{1},{2}e{4} {3}".format(hour, name, power, *data.draw(unit))
        for hour, powers in enumerate(watts)
        for name, power in data.draw(st.permutations(list(zip(NAMES, powers, strict=True))))
    ]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(reader, "_BLOCK_CELLS", 7)
        samples, _ = history(tmp_path_factory.getbasetemp(), "\n".join(["hour,load,value", *rows]))
    np.testing.assert_allclose([samples[load] for load in MW], np.transpose(watts) / 1e6)
