"""From a scene's coordinates to those of the map, whose y points down."""

import numpy as np

from pp_robust_tep.plotting.layout import Points

WIDTH, HEIGHT, _MARGIN = 1000, 620, 45


class Frame:
    """Fits `points` into the picture."""

    def __init__(self, points: Points) -> None:
        x, y = points.real, points.imag
        self._centre = complex(x.min() + x.max(), y.min() + y.max()) / 2
        extent = max(np.ptp(x) / (WIDTH - 2 * _MARGIN), np.ptp(y) / (HEIGHT - 2 * _MARGIN))
        self._scale = 1 / extent if extent else 1.0

    def xy(self, point: complex) -> tuple[str, str]:
        offset = (point - self._centre) * self._scale
        return f"{WIDTH / 2 + offset.real:.2f}", f"{HEIGHT / 2 - offset.imag:.2f}"

    def path(self, corners: Points) -> str:
        return "M" + "L".join(" ".join(self.xy(point)) for point in corners)

    def dot(self, point: complex) -> str:
        """A stroke's cap gives it a size that does not change with the zoom."""
        return "M{} {}h0.001".format(*self.xy(point))
