"""The file of full rows: a line of JSON each, added to by every invocation."""

import json
import os
import platform
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import datetime, timezone
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

import pp_robust_tep as tep
from benchmarks.bench import Row
from benchmarks.jobs import Job, Result

DEFAULT_FILE = Path(__file__).parents[1] / "benchmark-results.jsonl"
_PACKAGES = "highspy", "pandapower", "scipy", "numba", "lightsim2grid", "pypsa", "clarabel"


@dataclass(frozen=True)
class Invocation:
    started: str
    machine: str
    versions: dict[str, str]

    @classmethod
    def now(cls) -> "Invocation":
        versions = {"pp_robust_tep": tep.__version__, "Python": platform.python_version()}
        for name in _PACKAGES:
            with suppress(PackageNotFoundError):
                versions[name] = version(name)
        machine = f"{platform.system()} on {_processor()}, {os.cpu_count()} cores"
        return cls(datetime.now(timezone.utc).isoformat(), machine, versions)

    def __str__(self) -> str:
        return f"{self.machine}; {', '.join(map(' '.join, self.versions.items()))}."


@dataclass(frozen=True)
class Record:
    invocation: Invocation
    group: str
    row: Row


def append(path: Path, record: Record) -> None:
    with path.open("a", encoding="utf-8") as file:
        file.write(json.dumps(asdict(record)) + "\n")


def latest(path: Path) -> list[Record]:
    """Each piece of work in each group, from the last invocation that measured it."""
    by_work: dict[tuple[str, str], list[Record]] = {}
    for number, text in enumerate(path.read_text(encoding="utf-8").splitlines(), start=1):
        try:
            record = _record(**json.loads(text))
        except (ValueError, TypeError, KeyError) as error:
            raise ValueError(f"line {number} of {path} is no row of this benchmark") from error
        key = record.group, record.row.work
        earlier = [one for one in by_work.get(key, []) if one.invocation == record.invocation]
        by_work[key] = [*earlier, record]
    return [record for records in by_work.values() for record in records]


def _record(invocation: dict, group: str, row: dict) -> Record:
    parts = {"job": Job(**row["job"]), "result": Result(**row["result"])}
    return Record(Invocation(**invocation), group, Row(**row | parts))


def _processor() -> str:
    with suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.machine()
