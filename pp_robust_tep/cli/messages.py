"""The package's messages, with flags in place of Python's arguments."""

import ast
import re
import shlex

from pp_robust_tep.errors import InputError, TepError

_PROBLEMS_SHOWN = 30
_FLAG_OF_ARGUMENT = {
    "time_limit_s": "time-limit",
    "columns": "column",
    "deviation_percent": "deviation",
}
_STRING = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_COLUMN = re.compile(rf"\bcolumns=(\{{{_STRING}: (?:{_STRING}|None)\}})")
_FILE_OPTION = re.compile(rf"\b(?:the option )?(match|decimal|encoding|sheet)=({_STRING})")
_REWORDINGS = {
    r"\bthe option (match|decimal|encoding|sheet|ignore|generators)\b": r"--\1",
    r"\bthe option columns\b": "--column",
    r"\bthe option drop_incomplete(=True)?": "--drop-incomplete",
    r"\b(method|flow)='(\w+)'": r"--\1 \2",
    r'\b(islanding|unsurvivable)="(\w+)"': r"--\1 \2",
    r'\bpass Contingencies\(redispatch_percent="columns"\)': "give --redispatch-percent columns",
    r'\bpass Contingencies\(short_term_rating_percent="columns"\)': (
        "give --short-term-rating-percent columns"
    ),
    r"\bpass Contingencies\(dclines=True\)": "give --dcline-outages",
    r'\bcost_at="(\w+)"': r"--cost-at \1",
    r'; "skip" leaves': "; --islanding skip leaves",
    r"\bthe emergency_rating_percent of Contingencies\b": "--emergency-rating-percent",
    r"\boffer more candidates\.$": "offer more with --candidates or --parallel-candidates.",
    r"\bcall run\(net\)( again)?$": r"run solve\1, and give the solved_net.json that it writes",
    r"(?:^|(?<=- ))options\.(load|sgen|gen|storage)\b": r"--power \1",
    r"\bsee its contingencies\b": "see res_contingency.csv",
    r"; evaluate\(net, samples\)": "; in Python, evaluate(net, samples)",
    r"\bSdp\(order=(\d+)\)": r"--order \1",
    r"\badd them with create_cvar_uncertainty\b": "add --samples",
    r'\bgroups="zone"': "--budget-groups zone",
    r"\bk=None\b": "--k all",
    r"\b(at|or|without) (max|shedding|ac)_(investment|cost|check)\b": r"\1 --\2-\3",
    r"call create_budget_uncertainty$": "add --deviation",
    r"call create_cvar_uncertainty$": "add --samples",
    r"\bcall (relink|init_ne_line|pandapower\.)": r"in Python, call \1",
    r"(?<=must be )None or |, or None(?=; got)": "",
}


def describe_error(error: TepError) -> str:
    if not isinstance(error, InputError):
        return in_flags(str(error))
    lines = [in_flags(str(problem)) for problem in error.problems[:_PROBLEMS_SHOWN]]
    if len(error.problems) == 1:
        return lines[0]
    if hidden := len(error.problems) - len(lines):
        lines.append(f"and {hidden} more")
    return "\n  - ".join([f"{len(error.problems)} problems in the input:", *lines])


def in_flags(message: str) -> str:
    for argument in (_COLUMN, _FILE_OPTION):
        message = argument.sub(_as_typed, message)
    for pattern, replacement in _REWORDINGS.items():
        message = re.sub(pattern, replacement, message)
    return re.sub(r"(?:^|(?<=- ))options\.(\w+)(?=[: ])", lambda found: _flag(found[1]), message)


def _as_typed(argument: re.Match[str]) -> str:
    """A reader's argument, as flag and value to paste into a shell."""
    try:
        value = ast.literal_eval(argument.groups()[-1])
    except (ValueError, SyntaxError):  # a cell's text that only looks like one
        return argument[0]
    if isinstance(value, str):
        return f"--{argument[1]} {shlex.quote(value)}"
    ((header, meaning),) = value.items()
    flag, text = ("column", f"{header}={meaning}") if meaning else ("ignore", header)
    return f"--{flag} {shlex.quote(text)}"


def _flag(argument: str) -> str:
    return "--" + _FLAG_OF_ARGUMENT.get(argument, argument.replace("_", "-"))
