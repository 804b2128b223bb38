"""A public name is a promise: add to public_names.txt, and never take away."""

import inspect
import pkgutil
import re
from pathlib import Path

import pp_robust_tep
from pp_robust_tep import networks, plotting, polynomial

PINNED = set(Path(__file__).with_name("public_names.txt").read_text(encoding="utf-8").split())
ROOT = Path(__file__).parents[2]


def test_exactly_the_pinned_names_are_exported():
    exported = {
        f"{module.__name__}.{name}"
        for module in (pp_robust_tep, networks, plotting, polynomial)
        for name in module.__all__
        if not inspect.ismodule(getattr(module, name))
    }
    assert exported == PINNED


def test_the_reference_documents_exactly_the_public_names():
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^::: (\S+)$", reference, re.MULTILINE)) == PINNED
    assert [name for name in PINNED if not pkgutil.resolve_name(name).__doc__] == []
