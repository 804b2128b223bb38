"""A small net with zones, and ways to write and read the files that a utility keeps for it."""

import copy
import warnings
from functools import cache

import openpyxl
import pandapower as pp

from pp_robust_tep import TepWarning, read_candidates, read_samples

TYPE = "149-AL1/24-ST1A 110.0"


@cache
def valley():
    """Loads of 20 and 60 MW in the zone Upper, and of 30 MW in the zone Lower."""
    net = pp.create_empty_network()
    names, zones = ["Dam", "Ash", "Birch", "Cedar Lane"], [None, "Upper", "Upper", "Lower"]
    pp.create_buses(net, 4, 110, name=names, zone=zones)
    pp.create_ext_grid(net, 0)
    pp.create_loads(net, [1, 2, 3], [20, 60, 30], name=names[1:])
    return net


def write(folder, content):
    path = folder / "table"
    if isinstance(content, openpyxl.Workbook):
        content.save(path)
    else:
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def book_of(rows, formats=(), title="Data"):
    """`formats` gives the number format of the cells in a range, such as `B2:C3`."""
    book = openpyxl.Workbook()
    book.active.title = title
    for row in rows:
        book.active.append(row)
    for cells, number_format in dict(formats).items():
        for row in book.active[cells]:
            for cell in row:
                cell.number_format = number_format
    return book


def history(folder, content, net=None, **options):
    """The MW by load, and the text of all warnings."""
    samples, warned = _noting_warnings(
        read_samples, net or valley(), write(folder, content), **options
    )
    return samples.to_dict("list"), warned


def candidates(folder, content, **options):
    """The new `candidate_line` table, and the text of all warnings."""
    net = copy.copy(valley())
    _, warned = _noting_warnings(read_candidates, net, write(folder, content), **options)
    return net.get("candidate_line"), warned


def _noting_warnings(function, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("error")
        warnings.simplefilter("always", TepWarning)
        result = function(*arguments, **options)
    return result, "\n".join(str(warning.message) for warning in caught)
