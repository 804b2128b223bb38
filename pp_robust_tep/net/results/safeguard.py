"""A certified plan is never lost to a later failure."""

from collections.abc import Iterator
from contextlib import contextmanager

from pp_robust_tep.errors import TepError, warn

_SURVIVED: tuple[type[Exception], ...] = (Exception,)


@contextmanager
def keeping_the_plan(consequence: str) -> Iterator[None]:
    """Turn a failure into a warning, for work that the plan and its bounds do not rest on."""
    try:
        yield
    except _SURVIVED as error:
        cause = str(error) if isinstance(error, TepError) else f"{type(error).__name__}: {error}"
        warn(f"{cause}; {consequence}")
