"""The cells of `geo` columns: GeoJSON, as text."""

import json
from collections.abc import Iterable
from typing import Any

import numpy as np

from pp_robust_tep.errors import option_error


def geometry(cell: Any) -> dict[str, Any] | None:
    """Excel and SQLite wrap the cells of tables they do not know in a further layer of JSON."""
    try:
        while isinstance(cell, str):
            cell = json.loads(cell)
    except ValueError:
        return None
    return cell if isinstance(cell, dict) else None


def line_string(geodata: Iterable[tuple[float, float]] | None) -> str | None:
    if geodata is None:
        return None
    try:
        points = np.array([(x, y) for x, y in geodata], dtype=float)
    except (TypeError, ValueError):
        raise option_error("geodata", "must be a list of (x, y) points") from None
    return json.dumps({"coordinates": points.tolist(), "type": "LineString"})
