"""Layouts after those of NYISO, PJM, ENTSO-E, PyPSA and RTS-GMLC. The numbers are made up."""

import copy

import pandapower as pp
import pytest

import pp_robust_tep as tep
from pp_robust_tep.net.adapters.snapshots import net_in, read_snapshots
from tests.readers.utility_files import book_of, history, valley, write

pytestmark = pytest.mark.filterwarnings("ignore::pp_robust_tep.TepWarning")
ASH_AND_BIRCH = {0: [71, 75], 1: [31, 33]}
HOURS = [(1, "Ash", 71), (1, "Birch", 31), (2, "Ash", 75), (2, "Birch", 33)]


@pytest.fixture
def net():
    return copy.deepcopy(valley())


@pytest.mark.parametrize(
    ("header", "row", "left_out"),
    [
        ("Time Stamp,Name,PTID,Total Load (MW)", "01/15/2025 0{0}:00:00,{1},6100{0},{2}", "PTID"),
        ("Time,Time Zone,Name,PTID,Integrated Load", "1/15/25 {0}:00,EST,{1},61001,{2}", "PTID"),
        ("time,Total demand,Meter no,Site", "{0},{2},17,{1}", "Meter no"),
        ("time,name,Forecast (MW),Actual (MW)", "{0},{1},9,{2}", "Forecast (MW)"),
        (
            "datetime_beginning_utc,mkt_region,zone,load_area,mw,is_verified",
            "1/15/2025 {0}:00:00 AM,MIDATL,Upper,{1},{2},True",
            "zone",
        ),
    ],
)
def test_the_power_is_found_among_other_columns(tmp_path, header, row, left_out):
    samples, warned = history(tmp_path, "\n".join([header, *(row.format(*h) for h in HOURS)]))
    assert samples == ASH_AND_BIRCH
    assert f"column {left_out!r}" in warned


@pytest.mark.parametrize(
    "headers",
    [
        "Day-ahead Total Load Forecast [MW] - BZN|Lower,Actual Total Load [MW] - BZN|Lower",
        "Lower forecast,Lower actual",
        "Lower_load_forecast,Lower_load_actual",
    ],
)
def test_a_history_is_the_actual_load_and_not_its_forecast(tmp_path, headers):
    rows = "01.01.2025 00:00 - 01.01.2025 01:00,68,71\n01.01.2025 01:00 - 01.01.2025 02:00,72,75"
    samples, warned = history(tmp_path, f"Time (CET/CEST),{headers}\n{rows}")
    assert samples == {2: [71, 75]}
    assert "is a forecast" in warned


def test_a_bidding_zone_may_stand_in_a_column(tmp_path):
    text = "MTU (UTC),Area,Actual Total Load (MW),Day-ahead Total Load Forecast (MW)\n"
    assert history(tmp_path, text + "0:00,BZN|Upper,100,90\n")[0] == {0: [25], 1: [75]}


def test_a_forecast_on_its_own_is_pointed_out(tmp_path):
    samples, warned = history(tmp_path, "time,Lower forecast\n1,68\n")
    assert samples == {2: [68]} and "is a forecast, and is read" in warned


def test_a_profile_is_questioned_and_read_as_shares_on_request(net, tmp_path):
    pp.create_sgen(net, 0, 20, max_p_mw=50, name="Ridge")
    path = write(tmp_path, "snapshot,Ridge\n2025-01-15 00:00:00,0.12\n2025-01-15 01:00:00,0.55\n")
    with pytest.warns(tep.TepWarning, match=r"'Ridge' is read as MW.*\{'\*': '\[p.u.\]'\}"):
        tep.read_samples(net, path, "sgen")
    samples = tep.read_samples(net, path, "sgen", columns={"*": "[p.u.]"})
    assert list(samples[0]) == pytest.approx([6, 27.5])
    in_percent = history(tmp_path, "time,Upper\n1,50\n", columns={"Upper": "[%]"})[0]
    assert in_percent == {0: [10], 1: [30]}


def loads_by_year(net, folder, text, **options):
    tep.read_periods(net, write(folder, text), **options)
    nets = {own.year: net_in(net, own) for own in read_snapshots(net)}
    return {year: pytest.approx(list(own.load.p_mw)) for year, own in nets.items()}


def test_a_yearly_rate_is_questioned_and_compounded_on_request(net, tmp_path):
    text = "All rates in % per year\nyear,years,load growth (%)\n2030,5,0\n2035,5,2\n2040,5,1\n"
    with pytest.warns(tep.TepWarning, match="load yearly growth"):
        loads_by_year(copy.deepcopy(net), tmp_path, text)
    found = loads_by_year(net, tmp_path, text, columns={"load growth (%)": "load yearly growth"})
    factors = {2030: 1, 2035: 1.02**5, 2040: 1.02**5 * 1.01**5}
    assert found == {year: [20 * f, 60 * f, 30 * f] for year, f in factors.items()}


@pytest.mark.parametrize(
    "text",
    [
        "year,years,zone,load growth (%)\n2030,1,Upper,10\n2031,1,Upper,25\n",
        "year,years,Site,load scaling\n2030,1,Ash,1.1\n2030,,Birch,1.1\n2031,1,Upper,1.25\n",
        "Hot peak load forecast (MW)\nZone,2030,2031\nUpper,88,100\nLower,30,30\nTotal,118,130\n",
        "Load growth (%),2030,2031\nAsh,10,25\nBirch,10,25\n",
        "2031,2030,Load growth (%)\n25,10,Upper\n",
        "Year,2030,2031\nyears,1,1\nUpper load (GW),0.088,0.1\n",
    ],
)
def test_growth_stays_in_its_zone_whichever_way_the_years_run(net, tmp_path, text):
    assert loads_by_year(net, tmp_path, text) == {2030: [22, 66, 30], 2031: [25, 75, 30]}
    assert list(net.period.n_years) == [1, 1]


@pytest.mark.parametrize("cells", [("DE", "DE"), ("All", "system")])
def test_a_region_that_is_the_whole_net_limits_nothing(net, tmp_path, cells):
    text = "year,years,region,load scaling\n2030,1,{},2\n2031,1,{},3\n".format(*cells)
    assert loads_by_year(net, tmp_path, text) == {2030: [40, 120, 60], 2031: [60, 180, 90]}


def test_a_numbered_zone_is_never_taken_for_a_load(net, tmp_path):
    with pytest.raises(tep.InputError, match="'zone:1'"):
        loads_by_year(net, tmp_path, "year,years,area,load scaling\n2030,1,1,2\n2030,1,2,3\n")


def test_a_table_of_periods_wins_over_a_sheet_with_years_across(net, tmp_path):
    book = book_of([["Zone", 2030, 2035], ["Upper", 1, 2]])
    periods = book.create_sheet("Periods")
    periods.append(["year", "years", "load scaling"])
    periods.append([2040, 1, 2])
    assert loads_by_year(net, tmp_path, book) == {2040: [40, 120, 60]}


def test_a_list_of_investments_is_read(net, tmp_path):
    text = (
        "Investment number,Investment Name,Commissioning Year,Substation From,Substation To,"
        "Capacity of the investment (MW),Estimated CAPEX (MEUR)\n"
        "1701,Sea link,2032,Dam,Birch,500,240"
    )
    with pytest.warns(tep.TepWarning, match="'Commissioning Year': 'earliest_year'"):
        tep.read_candidates(net, write(tmp_path, text), "dcline")
    link = net.candidate_dcline.loc[0, ["name", "to_bus", "max_p_mw", "construction_cost"]]
    assert list(link) == ["Sea link", 2, 500, 240e6]


@pytest.mark.parametrize("header", ["GEN UID", "Asset code"])
def test_generators_at_one_bus_go_by_their_uid(net, tmp_path, header):
    pp.create_gens(net, [1, 1], 0, name=["1_CT_1", "1_STEAM_3"])
    text = (
        f"{header},Bus ID,Gen ID,Unit Type,MW Inj,PMax MW,PMin MW,QMax MVAR,Min Up Time Hr\n"
        "1_STEAM_3,1,3,STEAM,60,90,35,30,8\n1_CT_1,1,1,CT,9,25,5,10,1\n"
    )
    tep.read_generators(net, write(tmp_path, text))
    assert net.gen[["min_p_mw", "max_p_mw"]].to_numpy().tolist() == [[5, 25], [35, 90]]
