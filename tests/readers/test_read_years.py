"""Periods and states from spreadsheets, judged by the net that each year and state has."""

import copy
import warnings

import pandapower as pp
import pytest

import pp_robust_tep as tep
from pp_robust_tep.net.adapters.snapshots import net_in, read_snapshots
from tests.readers.utility_files import book_of, valley, write

pytestmark = pytest.mark.filterwarnings("error::pp_robust_tep.TepWarning")
LONG = "year,years,element_type,element,column,value"


@pytest.fixture
def net():
    net = copy.deepcopy(valley())
    pp.create_lines(net, [0, 1, 2], [1, 2, 3], 10, "149-AL1/24-ST1A 110.0", name=list("abc"))
    pp.create_sgen(net, 3, 40, name="Wind")
    return net


def by_time(net, figure=lambda own: list(own.load.p_mw * own.load.scaling)):
    return {own.label: pytest.approx(figure(net_in(net, own))) for own in read_snapshots(net)}


def refusal(read, net, path):
    before = pp.to_json(net)
    with pytest.raises(tep.InputError) as raised:
        read(net, path)
    assert pp.to_json(net) == before
    return str(raised.value)


@pytest.mark.parametrize(
    "content",
    [
        "year,years,load growth (%)\n2030,5,0\n2035,10,50\n",
        "Jahr;Dauer;Load scaling\n2030;5;1,0\n2035;10;1,5\n".encode("utf-16"),
        "Forecast\n\n"
        "First year\tLast year\tGrowth\n2030\t2034\t0%\n2035\t2044\t+50 %\nSource: us\n",
        "Period,Peak demand (GW)\n2030-2034,0.11\n2035–2044,0.165\n",
        "Load in kW\nyear,n_years,total load\n2030,5,110000\n2035,10,165000\n",
        "Period,Year,Duration,Demand growth\n,,years,%\nA,2030,5,\nB,2035,10,50\nTotal,,15,\n",
        "year,years,Upper load (%),load growth: Cedar Lane [%]\n"
        "2030,5 years,100,0\n2035,10,150,50\n",
        f"{LONG}\n2030,5,,,,\n2035,10,load,Ash,p_mw,30\n"
        "2035,,Loads,1,P (MW),90\n2035,10,load,Lower,growth,50%\n",
        f"{LONG},unit\n2030,5\n2035,10,load,Upper,total,120000,kW\n2035,10,load,2,scaling,150,%\n",
        book_of([["Year", "Years", "Load growth"], [2030, 5, 0], [2035, 10, 0.5]], {"C2:C3": "0%"}),
    ],
)
def test_each_layout_gives_the_same_periods(net, tmp_path, content):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*left out")
        assert list(tep.read_periods(net, write(tmp_path, content))) == [0, 1]
    assert net.period.to_dict("list") == {"year": [2030, 2035], "n_years": [5, 10]}
    assert by_time(net) == {"2030": [20, 60, 30], "2035": [30, 90, 45]}


def test_periods_and_states_of_one_workbook_multiply(net, tmp_path):
    book = book_of([["year", "years", "load scaling"], [2030, 5, 2]])
    states = book.create_sheet("Seasons")
    states.append(["Season", "Duration (h/a)", "Load scaling", "Wind sgen level", "line df"])
    states.append(["Peak", 0, 1, 0, None])
    states.append(["Summer night", "8760 h", 0.5, 0.25, 0.8])
    path = write(tmp_path, book)
    tep.read_periods(net, path)
    tep.read_operating_states(net, path)
    assert net.operating_state.hours.tolist() == [0, 8760]
    assert by_time(
        net, lambda n: [*n.load.p_mw * n.load.scaling, n.sgen.scaling[0], n.line.df[2]]
    ) == {
        "2030, Peak": [40, 120, 60, 0, 1],
        "2030, Summer night": [20, 60, 30, 0.25, 0.8],
    }


def test_the_long_form_sets_what_python_sets(net, tmp_path):
    expected = copy.deepcopy(net)
    values = {
        ("line", "in_service"): {1: False},
        ("line", "max_i_ka"): 0.3,
        ("ext_grid", "max_p_mw"): {0: float("inf")},
        ("load", "shedding_cost"): {0: 3000},
    }
    tep.create_operating_state(expected, "Works", 100, values)
    text = (
        "State,Hours,Table,Element,Parameter,Value,Unit\nWorks,100,line,b,in service,no,\n"
        "works,,line,,max_i_ka,300,A\nWorks,,ext_grid,0,max_p_mw,inf,\n"
        "Works,,load,Ash,shedding_cost,3,EUR/kWh\n"
    )
    tep.read_operating_states(net, write(tmp_path, text))
    assert net.element_value.equals(expected.element_value)


def test_limits_after_an_outage_may_differ_by_state(net, tmp_path):
    text = "name,hours,line short term rating (%),sgen max redispatch (kW)\nhot,5,120,4000\n"
    tep.read_operating_states(net, write(tmp_path, text))
    limits = by_time(
        net, lambda n: [n.line.short_term_rating_percent[1], n.sgen.max_redispatch_mw[0]]
    )
    assert limits == {"hot": [120, 4]}


def test_growth_takes_the_limits_and_the_reactive_power_along(net, tmp_path):
    pp.create_gen(net, 1, 0, min_p_mw=0, max_p_mw=100)
    net.load["q_mvar"] = 5.0
    text = "year,years,gen growth (%),load growth (%)\n2030,1,50,20\n"
    tep.read_periods(net, write(tmp_path, text))
    assert by_time(net, lambda n: [n.gen.max_p_mw[0], n.load.q_mvar[1]]) == {"2030": [150, 6]}


def test_all_causes_come_at_once(net, tmp_path):
    rows = [
        *("2030,10,load,Ash,p_mw,25", "2030,10,load,Upper,growth,5%", "2030,8,lod,,p_mw,1"),
        *("2035,5,load,Elm,p_mw,1", "2050,5,load,0,bus,1", "2050,5,load,1,p_mw,much"),
        *("2050,5,line,a,df,-1", ",5,load,2,p_mw,1", "2060,,load,2,p_mw,1", "2070,0.5,load,2,,1"),
    ]
    said = refusal(tep.read_periods, net, write(tmp_path, "\n".join([LONG, *rows])))
    for cause in (
        *("row 3: sets p_mw of load 0, and so does row 2", "row 4: gives 8 years"),
        *(
            "row 4: 'lod.p_mw': there is no such table",
            "row 5: no load has the index or name 'Elm'",
        ),
        *("row 5: overlaps", "row 6: 'load.bus': is the same at all times", "row 7: 'much'"),
        *("line.df [0]", "year [9]: row 9: the cell is empty", "row 10: needs its number of years"),
        *("column [11]: row 11: the cell is empty", "row 11: must be a whole number"),
    ):
        assert cause in said


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("year,years,load growth\n2030,5,0.2\n", "growth needs a unit"),
        ("year,years,load growth (% p.a.)\n2030,5,2\n", "not a yearly rate"),
        ("year,years,Annual growth (%)\n2030,5,2\n", "not a yearly rate"),
        ("year,years,load\n2030,5,1.2\n", "is no known column"),
        ("year,years,load (GWh)\n2030,5,900\n", "cannot be converted"),
        ("year,years,load growth (%)\n2030,5,-120\n", "would reverse"),
        ("year;years;load scaling\n2030;5;1.200\n", "may mean 1.2 or 1200"),
        ("year,years,gen growth (%)\n2030,5,10\n", "the net has no gen"),
        ("year,years,table,name,column,value\n2030,5,load,Ash,p_mw,1\n", "element [1]"),
        ("year,years,element,load growth (%)\n2030,5,Ash,1\n", "needs the columns"),
        ("year,years,load growth (%)\n2030,5,#N/A\n", "not a finite number"),
        ("year,years\n", "has no periods"),
        ("name,hours\nday,-5\n", "row 2: must be"),
        ("name,hours\nday,5\nnight,\n", "row 3: needs its hours"),
        ("name,duration (days)\nday,5\n", "cannot be converted"),
        ("name,hours\n12,5\n", "no number"),
        ("name,hours,line max_i_ka\nday,5,100 MVA\n", "disagree"),
    ],
)
def test_what_is_unclear_is_refused(net, tmp_path, text, cause):
    read = tep.read_periods if "year" in text else tep.read_operating_states
    assert cause in refusal(read, net, write(tmp_path, text))


def test_a_cell_that_a_period_sets_too_is_refused(net, tmp_path):
    tep.create_period(net, 2030, 5, {("line", "df"): 0.9})
    path = write(tmp_path, "name,hours,line df\nsummer,5,0.8\n")
    assert "is set by both" in refusal(tep.read_operating_states, net, path)


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("year,years,load growth (%)\n2030,5,2\n2035,5,2\n", "not per year"),
        ("year,years,load scaling\n2030,5,1.1\n2035,5,\n", "against the period before"),
        ("Growth per year\nyear,years,load growth (%)\n2030,5,2\n", "not a yearly rate"),
        ("year,years,load p_mw\n2030,5,200\n", "not their sum"),
        ("name,hours,load scaling\nday,5,80\n", "is its unit right"),
        ("name,hours\nday,8000\nnight,8000\n", "more than a year"),
        ("name,hours,sgen scaling\nday,5,0.5\n", "does not limit a controllable sgen"),
    ],
)
def test_a_likely_slip_draws_a_warning(net, tmp_path, text, doubt):
    net.sgen[["controllable", "min_p_mw", "max_p_mw"]] = True, 0.0, 40.0
    read = tep.read_periods if "year" in text else tep.read_operating_states
    with pytest.warns(tep.TepWarning, match=doubt):
        read(net, write(tmp_path, text))


def joint(net, folder, loads, wind, **options):
    paths = {"load": folder / "loads.csv", "sgen": folder / ("wind.csv" if wind else "loads.csv")}
    paths["sgen"].write_text(wind)
    paths["load"].write_text(loads)
    samples = tep.read_joint_samples(net, paths, **options)
    tep.create_cvar_uncertainty(net, samples, 0.5)
    return {kind: table.to_dict("list") for kind, table in samples.items()}


LOADS = "time,Upper,Lower\n2030-01-02 08:00,40,1\n2030-01-02 09:00,80,2\n"


@pytest.mark.parametrize(
    ("loads", "wind"),
    [
        (LOADS, "time;Wind (kW)\n2.1.2030 9:00;7000\n2.1.2030 8:00;5000\n"),
        (LOADS, "time,0\n2030-01-02T08:00:00,5\n2030-01-02T09:00:00,7\n"),
        ("time,Ash,Birch,Cedar Lane,Wind\n1,10,30,1,5\n2,20,60,2,7\n", ""),
        ("time,load:0,1,2,sgen:0\n1,10,30,1,5\n2,20,60,2,7\n", ""),
        ("time,name,MW\n1,Upper,40\n1,Wind,5\n1,2,1\n2,Wind,7\n2,Upper,80\n2,2,2\n", ""),
    ],
)
def test_loads_and_wind_are_matched_by_time(net, tmp_path, loads, wind):
    expected = {"load": {0: [10, 20], 1: [30, 60], 2: [1, 2]}, "sgen": {0: [5, 7]}}
    assert joint(net, tmp_path, loads, wind) == expected


def test_histories_that_do_not_match_are_refused_or_cut_on_request(net, tmp_path):
    later = "time,Wind\n2030-01-02 09:00,7\n2030-01-02 10:00,9\n"
    for loads, wind, cause in (
        (LOADS, later, "lacks 1 of the times of the other files, such as '2030-01-02 08:00'"),
        (LOADS, "Wind\n5\n", "give both a column of times"),
        ("time,0,1,2\n1,2,3,4\n", "", "write 'load:0' or 'sgen:0'"),
        ("time,Ash,Birch,Cedar Lane\n1,2,3,4\n", "", "names no sgen"),
    ):
        with warnings.catch_warnings(), pytest.raises(tep.InputError, match=cause):
            warnings.simplefilter("ignore")
            joint(net, tmp_path, loads, wind)
    with pytest.warns(tep.TepWarning, match="these are left out"):
        found = joint(net, tmp_path, LOADS, later, drop_incomplete=True)
    assert found == {"load": {0: [20], 1: [60], 2: [2]}, "sgen": {0: [7]}}
