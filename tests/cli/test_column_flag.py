"""`--column`, and the account of what was read."""

import json
import re
import shlex

import pandapower as pp
import pytest

from pp_robust_tep.cli import main
from tests.readers.utility_files import TYPE, valley

CHECK = ["check", "net.json", "--candidates", "lines.csv"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pp.to_json(valley(), "net.json")
    rows = "".join(f"Dam,{end},{TYPE},2,3\n" for end in valley().load.name)
    (tmp_path / "lines.csv").write_text(f"From,To,Type,km,Owner's outlay (MEUR)\n{rows}")


def test_the_flag_in_a_refusal_can_be_pasted_and_what_was_read_is_printed(capsys):
    assert main(CHECK) == 2
    flag = shlex.split(re.search("--column .*", capsys.readouterr().err)[0])
    assert main([*CHECK, *flag]) == 0
    assert """"Owner's outlay (MEUR)" -> construction_cost [MEUR]""" in capsys.readouterr().out
    assert main([*CHECK, "--candidates-column", flag[1], "--json"]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out) and "Read lines.csv: 3 rows" in printed.err


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--column Kms=length", "--column: no column is headed 'Kms'"),
        ("--column km", "is not like"),
        ("--samples-column a=b", "needs --samples"),
        ("--periods lines.csv --column *=[m]", "* needs its file"),
    ],
)
def test_a_flag_without_effect_is_refused(capsys, flags, cause):
    assert main([*CHECK, "--column", "column 5=cost", *flags.split()]) == 2
    assert cause in capsys.readouterr().err
