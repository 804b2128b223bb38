"""The whole page, and writing it."""

import base64
import hashlib
import os
import shutil
import uuid
from contextlib import suppress
from functools import partial
from importlib import resources
from pathlib import Path

from pandapower.auxiliary import pandapowerNet

from pp_robust_tep.errors import InputError, InputProblem, option_error
from pp_robust_tep.net.results.freshness import unchanged_snapshots
from pp_robust_tep.net.results.names import as_text
from pp_robust_tep.net.results.stored import first_row
from pp_robust_tep.options import Settings
from pp_robust_tep.plotting.scene import read_scenes
from pp_robust_tep.reporting.costs import cost_cards, costs_section
from pp_robust_tep.reporting.guarantee import guarantee_section
from pp_robust_tep.reporting.map import map_section
from pp_robust_tep.reporting.markup import Html, join, note, number, tag
from pp_robust_tep.reporting.moments import Moments
from pp_robust_tep.reporting.projects import projects_section, read_projects
from pp_robust_tep.reporting.sections import binding_part, rule_part
from pp_robust_tep.reporting.security import security_part
from pp_robust_tep.reporting.timeline import timeline_section
from pp_robust_tep.reporting.today import checks_today
from pp_robust_tep.reporting.verdict import verdict_section

_SCRIPTS = ("view", "names", "moments", "focus", "search", "start")
"""They run as one, in this order."""


def report(
    net: pandapowerNet,
    path: str | os.PathLike[str],
    *,
    security_time_limit_s: float | None = 30.0,
    appraisal_time_limit_s: float | None = 60.0,
) -> Path:
    """Write the results of a run as one HTML file that works offline.

    It opens with a verdict. It says what to build, why, when and at what cost, what is guaranteed
    under which assumptions, which demands and outages bind, and how to dispatch. Its map can be
    zoomed and searched, and shows any year, state, project or outage. The reasons are those of
    `appraise`. It puts today's grid through `check_security`, and shows that beside the plan.
    Money is shown in `net["tep_currency"]`.

    Args:
        net: A net that `run` has solved, perhaps saved and loaded since. It is not changed.
        path: The file, in a folder that exists. An earlier one is replaced only by a whole report.
        security_time_limit_s: For the check of today's grid; what is left by then is shown as
            undecided. 0 leaves the check out, and None sets no limit.
        appraisal_time_limit_s: The same, for the reasons of the projects.

    Returns:
        The path.

    Raises:
        InputError: If the net has no results or stale ones, or the file cannot be written.
    """
    if not isinstance(path, str | os.PathLike):
        raise option_error("path", f"must be the name of a file; got {type(path).__name__}")
    limits = {
        "security_time_limit_s": security_time_limit_s,
        "appraisal_time_limit_s": appraisal_time_limit_s,
    }
    if wrong := [name for name, s in limits.items() if Settings(time_limit_s=s).problems()]:
        message = "must be None or seconds, from 0; got {!r}"
        raise InputError(InputProblem("options", n, (), message.format(limits[n])) for n in wrong)
    moments = Moments(net, unchanged_snapshots(net))
    _write_atomically(Path(path), _page(net, _sections(moments, **limits)))
    return Path(path)


def _sections(
    moments: Moments, security_time_limit_s: float | None, appraisal_time_limit_s: float | None
) -> list[Html]:
    projects, links = read_projects(moments, appraisal_time_limit_s), moments.links
    nets = [own.net for own in moments.parts]
    checks = checks_today(nets, moments.peak_of(), security_time_limit_s)
    scenes = read_scenes([(own.net, own.plan.grid, own.plan) for own in moments.parts])
    security = map(partial(security_part, links=links), nets, checks)
    binding = map(partial(binding_part, links=links), nets, scenes)
    return [
        verdict_section(moments, projects, checks),
        cost_cards(moments, projects),
        projects_section(moments, projects),
        map_section(moments, scenes, checks),
        timeline_section(moments, projects),
        costs_section(moments),
        guarantee_section(moments),
        moments.section("security", "Security after outages", security),
        moments.section("binding", "What the plan must withstand", binding),
        moments.section("rule", "How to operate it", (rule_part(net, links) for net in nets)),
    ]


def _page(net: pandapowerNet, sections: list[Html]) -> str:
    run, name = first_row(net), as_text(net.get("name"))
    title = f"Expansion plan for {name}" if name else "Expansion plan"
    origin = (
        f"Computed by pp_robust_tep in {number(run['time_s'])} s: {run['method']} method, "
        f"{run['flow']} flow, solver {run['solver']}."
    )
    main = tag("main", tag("h1", title), *sections, tag("footer", note(origin)))
    script = join(_asset(f"scripts/{name}.js") for name in _SCRIPTS)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    # The browser then loads nothing from elsewhere, and runs no script but this one.
    policy = f"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    head = tag(
        "head",
        Html('<meta charset="utf-8">'),
        Html(f'<meta http-equiv="Content-Security-Policy" content="{policy}">'),
        Html('<meta name="viewport" content="width=device-width, initial-scale=1">'),
        tag("title", title),
        tag("style", _asset("report.css")),
    )
    body = tag("body", main, tag("script", script))
    return f"<!DOCTYPE html>\n{tag('html', head, body, lang='en')}\n"


def _asset(name: str) -> Html:
    return Html(resources.files(__package__).joinpath(name).read_text(encoding="utf-8"))


def _write_atomically(path: Path, text: str) -> None:
    target = Path(os.path.realpath(path))  # a link stays a link
    scratch = target.parent / f".incomplete-{uuid.uuid4().hex}"
    try:
        if target.exists() and not target.is_file():
            raise option_error("path", f"{path} is a folder or a device, not a file")
        with open(scratch, "xb") as file:
            file.write(text.encode())
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, scratch)
        os.replace(scratch, target)
    except OSError as error:
        raise option_error("path", f"cannot write {path}: {error.strerror}") from error
    finally:
        with suppress(OSError):
            scratch.unlink()
