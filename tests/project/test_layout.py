"""A reader who doubts an answer has `proof/` to read, and what lies below it."""

import ast
import dataclasses
from pathlib import Path

import pytest

import pp_robust_tep
from pp_robust_tep.proof.evidence import Certificate, Evidence, Exclusion, MasterBound
from pp_robust_tep.proof.outages import Verdict
from pp_robust_tep.proof.rules.program import RuleBound
from pp_robust_tep.proof.sdp.worst_case import MomentBound

ROOT = Path(pp_robust_tep.__file__).parent
PROOFS = Certificate, Verdict, Evidence, MasterBound, Exclusion, RuleBound, MomentBound
FIELDS = {own.__name__: {field.name for field in dataclasses.fields(own)} for own in PROOFS}
MAKERS = {*FIELDS, "CutEvidence", "PlanEvidence", "verdicts_without_a_rule"}
MAKERS |= {"certificate_of_samples", "_note"}


@pytest.fixture(scope="module")
def modules():
    """The syntax of each module, by its name within the package."""
    paths = {".".join(p.relative_to(ROOT).with_suffix("").parts): p for p in ROOT.rglob("*.py")}
    return {
        name.removesuffix(".__init__"): list(ast.walk(ast.parse(path.read_text("utf-8"))))
        for name, path in paths.items()
    }


def imported(nodes):
    """Wherever the import stands, and also by a module's name in a string."""
    for node in nodes:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "a relative import would escape this check"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str):
            yield node.value


def reached_from(package, modules):
    """The parts of the library that a package imports, directly or not."""
    seen = {name for name in modules if name.split(".")[0] == package}
    queue = list(seen)
    for module in queue:
        for name in imported(modules[module]):
            root, *parts = name.split(".")
            if root == "pp_robust_tep":
                found = {".".join(parts[: end + 1]) for end in range(len(parts))} & modules.keys()
                found = found or {"__init__"}
                queue += found - seen
                seen |= found
    return {name.split(".")[0] for name in seen}


def forgeries(nodes):
    """The lines that make a proof, or alter one. `replace` is known by the fields that it sets."""
    aliases = {node.asname: node.name for node in nodes if isinstance(node, ast.alias)}

    def name_of(node):
        name = getattr(node, "id", None) or getattr(node, "attr", None)
        return aliases.get(name, name) if name else None

    for node in nodes:
        if MAKERS & set(map(name_of, [*getattr(node, "bases", ()), getattr(node, "func", None)])):
            yield node.lineno
        elif isinstance(node, ast.Call) and name_of(node.func) == "replace" and node.args:
            changed = {keyword.arg for keyword in node.keywords}
            is_alike = changed and any(changed <= fields for fields in FIELDS.values())
            if is_alike and name_of(node.args[0]) != "solution":  # it has `points` too
                yield node.lineno


def test_the_proof_imports_nothing_from_the_search(modules):
    below = {"recourse", "model", "polynomial", "solvers", "options", "errors", "arrays", "tuning"}
    assert reached_from("proof", modules) <= {"proof", *below}


def test_a_late_import_through_another_package_is_seen(modules):
    late = ast.parse("def late():\n    from pp_robust_tep.search import method")
    assert "search" in reached_from("proof", modules | {"model.rule": list(ast.walk(late))})


def test_only_the_proof_makes_proofs(modules):
    found = {name: lines for name, nodes in modules.items() if (lines := list(forgeries(nodes)))}
    assert {name: lines for name, lines in found.items() if not name.startswith("proof.")} == {}
    assert "proof.plan" in found


@pytest.mark.parametrize(
    "source",
    [
        "Certificate(stages, 0.0, {})",
        "evidence.MasterBound(1.0)",
        "from x import Verdict as V\nV(key, condition, True)",
        "class Mine(Evidence): ...",
        "replace(own, hourly_cost=0.0)",
        "dataclasses.replace(found, stands_alone=True)",
        "self._proof._note(lower_cost=1.0)",
    ],
)
def test_a_forgery_is_seen(source):
    assert list(forgeries(list(ast.walk(ast.parse(source)))))


@pytest.mark.parametrize("kind", PROOFS)
def test_a_proof_cannot_be_edited(kind):
    assert kind.__dataclass_params__.frozen
