"""Code in a .m file is either followed as MATLAB would follow it, or refused."""

import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pp_robust_tep as tep
from pp_robust_tep.io.matpower.mfile import parse_m_file
from pp_robust_tep.io.matpower.remarks import Remarks

START = "function mpc = example\nmpc.bus = [1 2 3; 4 5 6];\n"


def fields_of(text):
    remarks = Remarks("case.m")
    fields, _ = parse_m_file("case.m", text, remarks)
    remarks.issue_warnings()
    return fields


EXPRESSIONS = {
    "[1 -2, 3 - 4, 5-6, 7 +8]": [[1, -2, -1, -1, 7, 8]],
    "[50/3 -50/3 12/sqrt(4) (1 -2)]": [[50 / 3, -50 / 3, 6, -1]],
    "[-2^2 2^-1 2^3^2 -2^-2 1-2-3 8/4/2 2+3*4]": [[-4, 0.5, 64, -0.25, -4, 1, 14]],
    "[1d2 .5 5. 1.e1 -Inf 1/0 pi]": [[100, 0.5, 5, 10, -np.inf, np.inf, np.pi]],
    "1./[2 4]": [[0.5, 0.25]],
    "[1 ... one, 'two\n 2 % three ];\n 3, 4,\n]": [[1, 2], [3, 4]],
    "[[1 2]' [3 4]']": [[1, 3], [2, 4]],
    "[1 2; 3 4] * [1; 1]": [[3], [7]],
    "[1:3, 5:-2:1, 2:1]": [[1, 2, 3, 5, 3, 1]],
    "mpc.bus(end, end - 1:end)": [[5, 6]],
    "mpc.bus(:)'": [[1, 4, 2, 5, 3, 6]],
    "mpc.bus(mpc.bus > 2)": [[4], [5], [3], [6]],
    "mpc.bus(find(mpc.bus(:, 1) ~= 1 | 0 & 1), :)": [[4, 5, 6]],
    "[size(mpc.bus, 2) sum(mpc.bus) max(mpc.bus(2, :)) round([2.5 -0.5])]": [
        [3, 5, 7, 9, 6, 3, -1]
    ],
    "[zeros(1, 2); ones(1, 2); repmat(7, 1, 2)] + [1; 2; 3]": [[1, 1], [3, 3], [10, 10]],
    "(1 < 2) + (1 < 2) - ~0": [[1]],
}
STATEMENTS = {
    "mpc.bus(:, [1, 3]) = mpc.bus(:, [1 3]) / 1e1;": [[0.1, 2, 0.3], [0.4, 5, 0.6]],
    "define_constants; mpc.bus(2, PD) = ANGMAX + MU_PMAX;": [[1, 2, 3], [4, 5, 35]],
    "[~, A, B] = idx_bus; mpc.bus(A, B) = 0;": [[1, 2, 3], [4, 5, 0]],
    "c = idx_dcline; mpc.bus(1) = c.LOSS1;": [[17, 2, 3], [4, 5, 6]],
    "mpc.bus(end + 1, :) = [7; 8; 9];": [[1, 2, 3], [4, 5, 6], [7, 8, 9]],
    "mpc.bus(1, 5) = 9;": [[1, 2, 3, 0, 9], [4, 5, 6, 0, 0]],
    "mpc.bus = [mpc.bus; 7 8 9];": [[1, 2, 3], [4, 5, 6], [7, 8, 9]],
    "mpc.bus(mpc.bus(:, 2) == 2, :) = [];": [[4, 5, 6]],
    "mpc.bus(find(mpc.bus > 9), 4) = 1;": [[1, 2, 3, 0], [4, 5, 6, 0]],
    "mpc.bus(:, 2) = [];": [[1, 3], [4, 6]],
    "old = mpc; mpc.bus(1) = 0; mpc.bus(2) = old.bus(1);": [[0, 2, 3], [1, 5, 6]],
    "bus = mpc.bus; bus(1) = 9; mpc.bus(2) = bus(1);": [[1, 2, 3], [9, 5, 6]],
    "sum = 2; mpc.bus = sum(1) * mpc.bus;": [[2, 4, 6], [8, 10, 12]],
    "if 0, mpc.bus = 1; elseif [1 0], mpc.bus = 2; else, mpc.bus = 3; end": [[3]],
    "if 2 > 1\n mpc.bus = 1;\n return\nend\nmpc.bus = 2;": [[1]],
    "if 0\n mpc = unknown(mpc);\nend\nmpc.bus = 2;": [[2]],
    "%{\n%{\n%}\nmpc.bus = 1;\n%}\nmpc.bus = mpc.bus(2)'; % it's 4": [[4]],
    "clc; format long; disp('50% done'); mpc.bus = 1;": [[1]],
}


@pytest.mark.parametrize("expression", EXPRESSIONS)
def test_an_expression_has_matlabs_value(expression):
    found = fields_of(f"{START}mpc.bus = {expression};")["bus"]
    np.testing.assert_allclose(found, np.array(EXPRESSIONS[expression], float), strict=True)


@pytest.mark.parametrize("statements", STATEMENTS)
def test_statements_change_the_matrices_as_in_matlab(statements):
    found = fields_of(START + statements)["bus"]
    np.testing.assert_allclose(found, np.array(STATEMENTS[statements], float), strict=True)


SUMS = st.recursive(
    st.integers(1, 9).map(str),
    lambda part: st.one_of(
        st.tuples(part, st.sampled_from(["+", " + ", "-", " - ", "*", " * ", "/7*"]), part),
        st.tuples(st.sampled_from(["(", "(-", "abs( "]), part, st.just(")")),
    ).map("".join),
)


@given(st.lists(SUMS, min_size=1, max_size=4), st.sampled_from([" ", "\t", ", "]))
def test_arithmetic_in_a_row_agrees_with_pythons(cells, gap):
    cells = [f"-{cell}" for cell in cells]
    found = fields_of(f"mpc.bus = [{gap.join(cells)}];")["bus"]
    assert found.tolist() == [[eval(cell) for cell in cells]]


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("mpc = scale_load(2, mpc);", "scale_load is neither"),
        ("adjust_loads", "adjust_loads is neither"),
        ("x = evalc('mpc.bus(1) = 0');", "evalc is neither"),
        ("disp(evalc('mpc.bus(1) = 0'));", "evalc is neither"),
        ("mpc.notes = {evalc('mpc.bus(1) = 0')};", "not understood"),
        ("load other.mat", "not understood"),
        ("for k = 1:2, mpc.bus(k) = 0; end", "not understood"),
        ("x = 1; mpc.bus = ++x;", "not understood"),
        ("mpc.bus(1) += 1;", "not understood"),
        ("mpc.('bus') = 1;", "not understood"),
        ("mpc(2).bus = 1;", "only a variable"),
        ("if nargin, mpc.bus = 1; end", "nargin is neither"),
        ("if 1, mpc.bus = 1;", "has no end"),
        ("mpc.bus(:, PD) = 0;", "PD is neither"),
        ("mpc.bus = mpc.bus(3, 1);", "index 3 is beyond"),
        ("mpc.bus(0, 1) = 1;", "whole number from 1"),
        ("mpc.bus(:, 1) = [1 2 3];", "do not fit"),
        ("mpc.bus(1, 1) = [];", "whole rows or columns"),
        ("mpc.bus = mpc.bus / mpc.bus;", "/ is not read"),
        ("mpc.bus = sqrt(-1) > 0;", "not a real number"),
        ("mpc.bus = [1,,2];", "not understood"),
        ("mpc.bus = [1_000 2];", "not understood"),
        ("mpc.bus = [2i 2];", "not understood"),
        ("mpc.bus = sqrt(4); end; function y = sqrt(x)", "its own sqrt"),
        ("mpc.bus = zeros(1e6);", "over the limit"),
        ("mpc.bus(1e9, 1e9) = 1;", "over the limit"),
        ("mpc.bus = 1:1e300;", "over the limit"),
        ("mpc.bus = (1:1e5) + (1:1e5)';", "over the limit"),
        ("mpc.bus = sum(zeros(0, 1e12));", "over the limit"),
        pytest.param("mpc.bus = " + 5000 * "(", "nested too deeply", id="brackets"),
        pytest.param("mpc.bus = 1" + 5000 * "+1", "nested too deeply", id="sum"),
    ],
)
def test_other_code_is_refused_with_its_line(code, cause):
    with pytest.raises(tep.InputError, match=f"line 3: .*{cause}"):
        fields_of(START + code)


def test_a_command_in_the_file_has_no_effect(tmp_path):
    with pytest.raises(tep.InputError, match="never run"):
        fields_of(f"{START}system('touch {tmp_path / 'mark'}');")
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("return\nmpc.bus = 0;", "from line 4 on is not read"),
        ("function mpc = other\nmpc.bus = 0;", "from line 3 on is not read"),
        ("old.bus = 0;", "not part of mpc.*old"),
        ("bus = 0;", "not part of mpc.*bus"),
    ],
)
def test_what_matlab_would_not_return_does_not_change_the_case(code, message):
    with pytest.warns(tep.TepWarning, match=message):
        assert fields_of(START + code)["bus"].tolist() == [[1, 2, 3], [4, 5, 6]]


def test_clearing_the_screen_may_come_before_the_function():
    assert fields_of("clc; clear\n" + START)["bus"].shape == (2, 3)


def test_a_script_may_call_its_case_anything():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fields = fields_of("clear all\nk = 2; grid.bus = k; grid.bus_name = {'-A'; \"B\"}';")
    assert (fields["bus"].item(), fields["bus_name"]) == (2, [("-A", "B")])
