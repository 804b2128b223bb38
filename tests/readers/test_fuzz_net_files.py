"""Any bytes in a case or a pandapower workbook end in a net or an InputError.

Each seed damages a good file in a few places. TEP_FUZZ=N tries N seeds for each kind of file.
"""

import io
import os
import random
import re
import struct
import warnings
import zipfile
import zlib
from functools import cache

import numpy as np
import openpyxl
import pandapower as pp
import pytest
from scipy import sparse
from scipy.io import savemat

import pp_robust_tep as tep
from pp_robust_tep.io.matpower.matfile import parse_mat_file
from pp_robust_tep.io.matpower.mfile import parse_m_file
from pp_robust_tep.io.matpower.remarks import Remarks
from tests.readers.test_from_matpower import as_text, branch, bus, linear, two_buses

N_SEEDS = int(os.environ.get("TEP_FUZZ", 5))
PARSED_PER_SEED = 50
"""Parsing alone is that much quicker than making a net."""

NUMBERS = [0, 1, -1, 2, 3, 4, 0.5, 1e-320, 1e-200, 1e200, 1e308, 2**31, 2**63, np.inf, np.nan]
CODE = [
    *"[](){};,:'\"%#=~.^*/-+&|<\n\t\0é",
    *("...", "[]", "{}", "''", "end", "if ", "else", "return", "function ", "clear", "%{\n", "1e9"),
    *("mpc", "mpc.bus", "mpc.gen", "mpc.version", "zeros(0, 3)", "ones(2)", "(:)", "(end + 1, :)"),
    *("size", "sum", "max", "find", "repmat", "sparse", "struct", "idx_bus", "true", "1:1e7"),
]
CELLS = [
    *(None, "", " ", "x", "nan", "inf", "1,5", "=1/0", "#N/A", True, -1, 0.5, 2**32 + 1, 1e308),
    *("{", "[]", "{}", "null", '{"_module": 1, "_class": 2}', "bus", "name", "index", "element"),
    *("bool", "uint8", "object", "category", "U999999999", "datetime64[ns]", "0.1", "99.0.0"),
]
STATEMENTS = """
mpc.bus_name = {'North'; 'South'; 'Town'};  % names
[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, PD, QD, ...
    GS] = idx_bus;
k = find(mpc.bus(:, PD) > 0 & ~isinf(mpc.bus(:, QD)));
if numel(k) >= 1
    mpc.bus(k, [PD, QD]) = mpc.bus(k, [PD QD]) / 1e3 .* [2^-1, sin(acos(0.8))];
else
    mpc.branch(end, :) = [];
end
mpc.branch(end + 1, 1:13) = [mpc.branch(1, 1:11), -360 * ones(1, size(k', 1)), max(k) * 120];
"""


def good_case():
    return two_buses(
        bus=[bus(1, 3, 0, 220), bus(2, 2, 100, 220, gs=1), bus(7, 1, -5, 110)],
        branch=[branch(1, 2, 0.1), branch(7, 2, 0.1, tap=1.1), branch(1, 7, 0.2)],
        gencost=[[1, 0, 0, 3, 0, 9, 50, 509, 99, 998.99], [2, 0, 0, 3, 0.1, 50, 7, 0, 0, 0]],
        ne_branch=[[*branch(1, 2, 0.1), 7], [*branch(2, 7, 0.1, shift=2), 7]],
        dcline=[[1, 2, 1, 5, 0, 0, 0, 1, 1, 0, 40, -9, 9, -9, 9, 1, 0.05]],
        dclinecost=linear(2),
    )


def with_odd_numbers(case, chance):
    for _ in range(chance.randint(1, 3)):
        rows = case[chance.choice(list(case))]
        if chance.random() < 0.15:
            del rows[chance.randrange(len(rows) + 1) :]
        elif rows:
            row = chance.choice(rows)
            row[chance.randrange(len(row))] = chance.choice(NUMBERS) * chance.choice([1, 1, -1])
    return case


def with_odd_bytes(data, chance):
    data = bytearray(data)
    for _ in range(chance.randint(1, 3)):
        at = chance.randrange(len(data) + 1)
        match chance.randrange(6):
            case 0:
                del data[at : at + chance.choice([1, 8, len(data)])]
            case 1:
                data[at:at] = chance.randbytes(chance.choice([1, 8]))
            case 2 | 3:
                word = chance.choice([*range(20), 2**31 - 1, 2**31, 2**32 - 1, 2**32 - 25])
                data[at - at % 4 : at - at % 4 + 4] = struct.pack("<I", word)
            case _:
                data[at : at + 1] = chance.randbytes(1)
    return bytes(data)


def with_odd_words(text, words, chance):
    parts = re.findall(r"\w+|\W", text)
    for _ in range(chance.randint(1, 3)):
        at = chance.randrange(len(parts))
        parts[at : at + chance.randrange(3)] = [chance.choice(chance.choice([words, parts]))]
    return "".join(parts)


def damaged_m_file(chance):
    text = as_text(good_case())
    match chance.randrange(6):
        case 0:
            return with_odd_bytes((text + STATEMENTS).encode(), chance)
        case 1:
            return with_odd_words(text + STATEMENTS, CODE, chance).encode()
        case 2:
            return as_text(with_odd_numbers(good_case(), chance)).encode()
        case _:
            return (text + with_odd_words(STATEMENTS, CODE, chance)).encode()


def damaged_mat_file(chance):
    case = {field: np.array(rows, float) for field, rows in good_case().items()}
    case |= {"baseMVA": 100, "version": "2", "gen_name": np.array(["A ", "Bé"])}
    case["gen"] = sparse.csc_matrix(case["gen"])
    file = io.BytesIO()
    if chance.random() < 0.2:
        savemat(file, case, format="4")
        return with_odd_bytes(file.getvalue(), chance)
    case |= {"bus_name": np.array(["North", "South", "Town"], object), "order": {"state": "e"}}
    if is_odd := chance.random() < 0.2:
        odd = ["", "x", [], 1j, np.ones((2, 2, 2)), {"bus": 1}, sparse.eye(3), case["bus_name"], 2]
        case[chance.choice(list(case))] = chance.choice(odd)
    savemat(file, chance.choice([case, {"mpc": case}]))
    header, body = b"MATLAB 5.0".ljust(124) + file.getvalue()[124:128], file.getvalue()[128:]
    body = body if is_odd else with_odd_bytes(body, chance)
    if chance.random() < 0.2:
        packed = zlib.compress(body)
        return with_odd_bytes(header + struct.pack("<II", 15, len(packed)) + packed, chance)
    return header + body


@cache
def good_workbook(folder):
    net = tep.networks.garver6y()
    net.std_types = {kind: {} for kind in net.std_types}  # they would be most of the cells
    pp.to_excel(net, str(folder / "good.xlsx"))
    return saved(openpyxl.load_workbook(folder / "good.xlsx"))


def saved(book):
    book.save(file := io.BytesIO())
    return file.getvalue()


def damaged_workbook(data, chance):
    if chance.random() < 0.1:
        return with_odd_bytes(data, chance)
    if chance.random() < 0.35:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            parts = {name: archive.read(name).decode() for name in archive.namelist()}
        name = chance.choice(list(parts))
        parts[name] = with_odd_words(parts[name], ["XFD1", "A1048576", "9" * 12, "-1", ""], chance)
        with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
            for name, text in parts.items():
                archive.writestr(name, text)
        return file.getvalue()
    book = openpyxl.load_workbook(io.BytesIO(data))
    for _ in range(chance.randint(1, 3)):
        sheet = chance.choice(book.worksheets)
        row, column = chance.randint(1, sheet.max_row + 1), chance.randint(1, sheet.max_column + 1)
        match chance.randrange(10):
            case 0:
                sheet.delete_rows(row, chance.choice([1, 99]))
            case 1:
                sheet.delete_cols(column)
            case 2:
                sheet.title = chance.choice(["Notes", "f_hz", "std_types", "gen", "x_profiles"])
            case _:
                sheet.cell(row, column).value = chance.choice(CELLS)
    return saved(book)


def outcome(kind, seed, folder):
    chance = random.Random(seed)
    if kind == "xlsx":
        data = damaged_workbook(good_workbook(folder), chance)
    else:
        data = damaged_m_file(chance) if kind == "m" else damaged_mat_file(chance)
    (path := folder / f"damaged.{kind}").write_bytes(data)
    rating = None if kind == "xlsx" else chance.choice([None, "rateB"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            return tep.read_net(path, emergency_rating=rating)
        except tep.InputError as error:
            return error


@pytest.mark.parametrize("seed", range(N_SEEDS))
@pytest.mark.parametrize("kind", ["m", "mat", "xlsx"])
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, kind, seed):
    result = outcome(kind, seed, tmp_path_factory.getbasetemp())
    if isinstance(result, tep.InputError):
        assert all(problem.table and problem.message for problem in result.problems)
    else:
        assert len(result.bus) > 0


def parsed(kind, seed):
    chance = random.Random(f"parser {seed}")
    try:
        if kind == "mat":
            return parse_mat_file("case.mat", damaged_mat_file(chance), 1_000_000)
        text = damaged_m_file(chance).decode(errors="replace")
        return parse_m_file("case.m", text, Remarks("case.m"))[0]
    except tep.InputError as error:
        return error


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("seed", range(N_SEEDS))
@pytest.mark.parametrize("kind", ["m", "mat"])
def test_a_damaged_case_is_parsed_or_refused(kind, seed):
    for number in range(PARSED_PER_SEED * seed, PARSED_PER_SEED * (seed + 1)):
        assert isinstance(parsed(kind, number), dict | tep.InputError)
