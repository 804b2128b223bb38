"""The package as users get it. Installs borrow this environment's dependencies."""

import ast
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
import zipfile
from importlib import metadata
from pathlib import Path

import pandapower as pp
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

import pp_robust_tep as tep

ROOT = Path(__file__).parents[2]
PACKAGE = "pp_robust_tep"


def call(*command, cwd, **variables):
    environment = {**os.environ, **variables}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def install(requirement, folder):
    """Returns a function that runs the installed command line in `folder`."""
    target = folder / "installed"
    offline = ("--no-deps", "--no-index", "--no-build-isolation", "--no-compile")
    pip = (sys.executable, "-m", "pip", "install", *offline)
    call(*pip, "--target", target, requirement, cwd=folder)
    options = {"cwd": folder, "PYTHONPATH": str(target), "PYTHONUTF8": "1"}
    locate = f"import importlib.util as u; print(u.find_spec({PACKAGE!r}).origin)"
    assert call(sys.executable, "-c", locate, **options).startswith(str(target))
    return lambda *arguments: call(target / "bin" / "pp-robust-tep", *arguments, **options)


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A copy, because building writes into the source tree."""
    folder = tmp_path_factory.mktemp("source")
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    shutil.copytree(ROOT / PACKAGE, folder / PACKAGE, ignore=shutil.ignore_patterns("__pycache__"))
    return folder


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    """Built from the source distribution, which tests that one too."""
    folder = tmp_path_factory.mktemp("dist")
    call(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, cwd=source)
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="module")
def wheel_metadata(wheel):
    (distribution,) = metadata.distributions(path=[str(wheel)])
    return distribution.metadata


def test_the_wheel_holds_every_file_of_the_package(source, wheel):
    files = [path for path in (source / PACKAGE).rglob("*") if path.is_file()]
    with zipfile.ZipFile(wheel) as archive:
        shipped = {name for name in archive.namelist() if ".dist-info/" not in name}
    assert shipped == {path.relative_to(source).as_posix() for path in files}
    assert f"{PACKAGE}/py.typed" in shipped


def test_the_version_is_the_same_everywhere(wheel_metadata):
    version = wheel_metadata["Version"]
    assert tep.__version__ == version
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text(encoding="utf-8")
    assert f"\n## {version}" in (ROOT / "CHANGELOG.md").read_text(encoding="utf-8")


def test_every_import_is_declared(source, wheel_metadata):
    imported = set()
    for path in (source / PACKAGE).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.level == 0:
                imported.add(node.module.split(".")[0])
    declared = {
        canonicalize_name(requirement.name)
        for requirement in map(Requirement, wheel_metadata.get_all("Requires-Dist"))
        if requirement.marker is None or requirement.marker.evaluate({"extra": "sdp"})
    }
    foreign = imported - sys.stdlib_module_names - {PACKAGE}
    assert set(map(canonicalize_name, foreign)) - declared == set()


def test_from_a_wheel_the_demo_runs_and_the_readme_leads_to_a_report(wheel, tmp_path):
    command_line = install(wheel, tmp_path)
    assert json.loads(command_line("demo", "--json"))["objective"] == pytest.approx(956)

    net = pp.create_empty_network()
    north, harbour = pp.create_buses(net, 2, vn_kv=110, name=["North", "Harbour"])
    pp.create_ext_grid(net, north)
    pp.create_load(net, harbour, p_mw=80)  # the line carries 89.5 MW: too little for 20% more
    pp.create_line(net, north, harbour, 12.5, "149-AL1/24-ST1A 110.0")
    pp.to_json(net, str(tmp_path / "grid.json"))
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    for line in re.findall(r"^pp-robust-tep (.+)$", readme, re.MULTILINE):
        command_line(*shlex.split(line, comments=True))

    assert "Harbour" in (tmp_path / "plan" / "report.html").read_text(encoding="utf-8")
    solved = pp.from_json(str(tmp_path / "plan" / "solved_net.json"))
    assert list(solved.res_candidate_line.circuits) == [1]


@pytest.mark.skipif(shutil.which("git") is None, reason="needs git")
def test_from_a_git_url_the_demo_runs(source, tmp_path):
    repository = shutil.copytree(source, tmp_path / "repository")
    git = ("git", "-c", "user.name=test", "-c", "user.email=test@example.org")
    for step in ("init", "add .", "commit --no-gpg-sign --message Snapshot"):
        call(*git, *step.split(), cwd=repository)

    command_line = install(f"git+{repository.as_uri()}", tmp_path)
    summary = json.loads(command_line("demo", "--json", "--output", "plan"))
    assert summary["objective"] == pytest.approx(956)
    assert (tmp_path / "plan" / "report.html").exists()
