"""Two histories are matched by instants, however each writes them. pandas does the writing."""

import warnings

import pandapower as pp
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import pp_robust_tep as tep

TABLES = {"load": "Town", "sgen": "Ridge"}
NET = pp.pandapowerNet(
    {kind: pd.DataFrame({"name": [name], "bus": 0, "p_mw": 1.0}) for kind, name in TABLES.items()}
)
HOUR, BERLIN, NEW_YORK = pd.Timedelta(hours=1), "Europe/Berlin", "America/New_York"


def settlement_period(start):
    local = start.tz_convert("Europe/London")
    return f"{local:%d-%b-%Y},{(local - local.normalize()) // HOUR + 1}"


WRITERS = {
    "Time (UTC)": lambda t: f"{t:%Y-%m-%d %H:%M}",
    "time": lambda t: t.tz_convert("Asia/Kolkata").isoformat(),
    "timestamp": lambda t: f"{t:%Y-%m-%dT%H:%M:%S}.000Z",
    "stamp": lambda t: str(t.tz_convert(NEW_YORK)),
    "Time (CET/CEST)": lambda t: f"{t.tz_convert(BERLIN):%d.%m.%Y %H:%M} - ..:..",
    "Time Stamp,Time Zone": lambda t: f"{t.tz_convert(NEW_YORK):%m/%d/%Y %I:%M:%S %p,%Z}",
    "datetime_beginning_ept": lambda t: f"{t.tz_convert(NEW_YORK):%b %d %Y %H:%M}",
    "Interval Ending (UTC+10)": lambda t: f"{t + 11 * HOUR:%Y/%m/%d %H:%M:%S}",
    "Date,Hour Ending (GMT)": lambda t: f"{t:%Y%m%d},{t.hour + 1}",
    "Year,Month,Day,Hour (UTC)": lambda t: f"{t.year},{t.month},{t.day},{t.hour}",
    "Date (Europe/London),Period": settlement_period,
    "Date (UTC)": lambda t: f"{t.to_julian_date() - 2415018.5:.6f}",
    "End (UTC),Start (UTC)": lambda t: f"{t + HOUR:%F %R},{t:%F %R}",
}


def joined(folder, load, sgen, **options):
    """The pairs of MW, and the warnings."""
    paths = {kind: folder / f"{kind}.csv" for kind in TABLES}
    for path, text in zip(paths.values(), (load, sgen), strict=True):
        path.write_text(text)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        samples = tep.read_joint_samples(NET, paths, **options)
    pairs = list(zip(samples["load"][0], samples["sgen"][0], strict=True))
    return pairs, " ".join(str(own.message) for own in caught)


@settings(max_examples=30)
@given(
    headers=st.lists(st.sampled_from(list(WRITERS)), min_size=2, max_size=2),
    day=st.sampled_from(["2025-01-14", "2025-03-29", "2025-07-20", "2025-10-25", "2024-11-02"]),
)
@example(["Time (CET/CEST)", "Date (Europe/London),Period"], "2025-10-25")
@example(["Date (UTC)", "timestamp"], "2025-01-14")
@example(["Time Stamp,Time Zone", "datetime_beginning_ept"], "2024-11-02")
def test_any_two_ways_to_write_the_hours_match(tmp_path_factory, headers, day):
    starts = pd.date_range(day, periods=72, freq="h", tz="UTC")
    rows = [[f"{WRITERS[own](t)},{n}" for n, t in enumerate(starts, 10)] for own in headers]
    load, sgen = [f"{headers[0]},Town", *rows[0]], [f"{headers[1]},Ridge", *rows[1][::-1]]
    pairs, _ = joined(tmp_path_factory.getbasetemp(), "\n".join(load), "\n".join(sgen))
    assert pairs == [(n, n) for n in range(10, 82)]


def hours(header, name, day="2025-01-15", first_mw=70):
    return f"{header},{name}\n" + "".join(f"{day} 0{h}:00,{first_mw + h}\n" for h in (1, 2, 3))


@pytest.mark.parametrize(
    ("load", "sgen", "day", "shift", "warning"),
    [
        ("Time (CET)", "Time (UTC)", "2025-01-15", 1, "lacks 1"),
        ("Time (CET)", "Time (UTC)", "2025-07-15", 2, "CET is taken to change in summer"),
        ("Time (UTC)", "Time (UTC-1)", "2025-07-15", 1, "lacks 1"),
        ("All times are in CET\ntime", "Time (UTC)", "2025-01-15", 1, "lacks 1"),
        ("Hour Ending", "Hour Beginning", "2025-01-15", 1, "lacks 1"),
        ("Hour Ending", "time", "2025-01-15", 0, "taken as hour ending"),
        ("Time (CET)", "Hourly load of the West\ntime", "2025-01-15", 0, "taken to be in CET"),
    ],
)
def test_headers_shift_equal_texts(tmp_path, load, sgen, day, shift, warning):
    texts = hours(load, "Town", day), hours(sgen, "Ridge", day, 10)
    pairs, warned = joined(tmp_path, *texts, drop_incomplete=True)
    assert pairs == [(70 + h + shift, 10 + h) for h in range(1, 4 - shift)]
    assert warning in warned


def test_a_files_zone_can_be_told(tmp_path):
    texts = hours("time", "Town"), hours("time", "Ridge", first_mw=10)
    told = {"load:time": "time [Europe/Oslo]", "sgen:time": "[UTC]"}
    assert joined(tmp_path, *texts, columns=told, drop_incomplete=True)[0] == [(72, 11), (73, 12)]


def test_an_open_order_of_day_and_month_is_never_guessed_in_silence(tmp_path):
    load, both = (
        "date,Town\n1/2/2025,70\n2/1/2025,71\n",
        "date,Ridge\n2025-01-02,10\n2025-02-01,11\n",
    )
    with pytest.raises(tep.InputError, match=r"either order.*'load:date': 'time \[day first\]'"):
        joined(tmp_path, load, both)
    told = {"load:date": "time [day first]"}
    assert joined(tmp_path, load, both, columns=told) == ([(70, 11), (71, 10)], "")
    pairs, warned = joined(tmp_path, "date,Town\n1/2/2025,70\n", "date,Ridge\n2025-01-02,10\n")
    assert pairs == [(70, 10)] and "month first" in warned
