"""A parsed .m file, and the error that points into its text."""

from dataclasses import dataclass
from typing import Any


class CodeError(Exception):
    """A reason to refuse the file, and where in its text; None stands for the current statement."""

    def __init__(self, message: str, position: int | None = None) -> None:
        super().__init__(message)
        self.position = position


@dataclass(frozen=True, slots=True)
class Node:
    """A statement or an expression.

    | `kind` | `value` | `parts` |
    |---|---|---|
    | `literal` | a matrix, a text or rows of texts | |
    | `name`, `field` | the name | a field's struct |
    | `index` | | what is indexed or called, then the arguments |
    | `whole_axis`, `range` | | a range's start, step and stop |
    | `prefix`, `infix`, `transpose` | the sign | the operands |
    | `matrix` | | a `row` or a `plain_row` each |
    | `row`, `plain_row` | a plain row's numbers | any other row's elements |
    | `assign`, `unpack` | the names to unpack into | an assignment's target, then the source |
    | `if` | the statements if true, and those if false | the condition |
    | `command`, `clear`, `return` | | a command's expression |
    """

    kind: str
    position: int
    value: Any = None
    parts: tuple["Node", ...] = ()


@dataclass(frozen=True)
class Script:
    """A file's main function. `unreached` is where any code after its `return` or end begins."""

    outputs: list[str]
    statements: list[Node]
    unreached: int | None
