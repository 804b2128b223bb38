"""The values that a .m file's statements give its variables.

A value is a matrix, a text, rows of texts as a list of tuples, or a struct as a dict.
None is ever changed in place.
"""

from itertools import groupby
from typing import Any

import numpy as np

from pp_robust_tep.io.matpower.mfile import arithmetic, matrices
from pp_robust_tep.io.matpower.mfile.constants import DCLINE_COLUMNS, INDEX_FUNCTIONS
from pp_robust_tep.io.matpower.mfile.matrices import Matrix, as_matrix, as_truth
from pp_robust_tep.io.matpower.mfile.tree import CodeError, Node

_PRINTING = ("disp", "fprintf")
KNOWN_NAMES = {
    *arithmetic.FUNCTIONS,
    *INDEX_FUNCTIONS,
    *_PRINTING,
    *("define_constants", "idx_dcline", "sparse", "struct", "toggle_dcline"),
}


class Workspace:
    """Follows statements.

    Attributes:
        variables: The value of each.
        unused: The variables that were assigned and have not been read since.
        assignments: The position of each assignment, and the last name in its target.
        position: That of the statement being followed.
    """

    def __init__(self) -> None:
        self.variables: dict[str, Any] = {}
        self.unused: set[str] = set()
        self.assignments: list[tuple[int, str]] = []
        self.position = 0
        self._budget = matrices.Budget()
        self._ends: list[int] = []
        self._target = ""

    def follow(self, statements: list[Node]) -> bool:
        """Returns False once a `return` is met."""
        for statement in statements:
            self.position = statement.position
            match statement.kind:
                case "return":
                    return False
                case "if":
                    condition = as_truth(self._value(statement.parts[0]))
                    self._budget.spend(*condition.shape)
                    if_true, if_false = statement.value
                    if not self.follow(if_true if condition.size and condition.all() else if_false):
                        return False
                case "assign":
                    self._assign(*statement.parts)
                case "unpack":
                    self._unpack(statement.value, statement.parts[0])
                case "clear":
                    self.variables, self.unused = {}, set()
                case _:
                    self._command(statement.parts[0])
        return True

    def _command(self, node: Node) -> None:
        name, arguments = self._as_call(node)
        if name == "define_constants":
            self.variables |= _ALL_COLUMNS
        elif name in _PRINTING:
            for argument in arguments:  # nothing is printed, but an argument might do more
                self._value(argument)
        else:
            self._value(node)
            if node.kind != "name" and node.kind != "field":
                raise CodeError("this is not an assignment")

    def _unpack(self, names: list[str], source: Node) -> None:
        name, arguments = self._as_call(source)
        if name == "size" and len(arguments) == 1 and len(names) == 2:
            numbers = list(self._matrix(arguments[0]).shape)
        elif name in INDEX_FUNCTIONS and not arguments:
            numbers = list(INDEX_FUNCTIONS[name].values())
        else:
            numbers = []
        if len(names) > len(numbers):
            raise CodeError(f"{name or 'this'} is not known to give {len(names)} values")
        self.variables |= _as_struct(dict(zip(names, numbers, strict=False)))

    def _assign(self, target: Node, source: Node) -> None:
        whole = target.parts[0] if target.kind == "index" else target
        path = _path(whole)
        self._target = path[-1]
        value = self._value(source)
        if target.kind == "index":
            matrix = as_matrix(self._stored(path))
            subscripts = self._subscripts(matrix, target.parts[1:])
            if source.kind == "matrix" and not source.parts:
                value = matrices.deleted(matrix, subscripts, self._budget)
            else:
                value = matrices.assigned(matrix, subscripts, as_matrix(value), self._budget)
        else:
            self.assignments.append((self.position, path[-1]))
        self.variables[path[0]] = self._with_field(self.variables.get(path[0]), path[1:], value)
        self.unused.add(path[0])

    def _stored(self, path: list[str]) -> Any:
        """What a target holds so far: an empty matrix, if it is new."""
        value: Any = self.variables
        for name in path:
            value = value.get(name, np.zeros((0, 0))) if isinstance(value, dict) else value
        return value

    def _with_field(self, struct: Any, path: list[str], value: Any) -> Any:
        if not path:
            return value
        if struct is None or (isinstance(struct, np.ndarray) and not struct.size):
            struct = {}
        if not isinstance(struct, dict):
            raise CodeError(f"only a struct can have the field {path[0]}")
        self._budget.spend(len(struct))
        return struct | {path[0]: self._with_field(struct.get(path[0]), path[1:], value)}

    def _value(self, node: Node) -> Any:
        name, arguments = self._as_call(node)
        if name:
            return self._call(name, arguments, node.position)
        match node.kind:
            case "literal":
                return node.value
            case "name":
                self.unused.discard(node.value)
                return self.variables[node.value]
            case "field":
                struct = self._value(node.parts[0])
                if not isinstance(struct, dict) or node.value not in struct:
                    raise CodeError(f"there is no field {node.value}", node.position)
                return struct[node.value]
            case "index":
                matrix = self._matrix(node.parts[0])
                subscripts = self._subscripts(matrix, node.parts[1:])
                return matrices.selected(matrix, subscripts, self._budget)
            case "matrix":
                return self._rows(node.parts)
            case "transpose":
                value = self._value(node.parts[0])
                return matrices.transposed(value, self._budget)
            case "prefix":
                return arithmetic.prefix(node.value, self._matrix(node.parts[0]), self._budget)
            case "infix":
                left, right = map(self._matrix, node.parts)
                return arithmetic.infix(node.value, left, right, self._budget)
            case "range":
                start, step, stop = map(self._matrix, node.parts)
                return arithmetic.stepped(start, step, stop, self._budget)
        raise CodeError("a bare colon can only index a matrix", node.position)

    def _matrix(self, node: Node) -> Matrix:
        return as_matrix(self._value(node))

    def _as_call(self, node: Node) -> tuple[str, tuple[Node, ...]]:
        """The function that `node` calls, or "" if it calls none; and the arguments."""
        head, arguments = (node.parts[0], node.parts[1:]) if node.kind == "index" else (node, ())
        is_call = head.kind == "name" and head.value not in self.variables
        return head.value if is_call else "", arguments

    def _call(self, name: str, arguments: tuple[Node, ...], position: int) -> Any:
        if name in arithmetic.FUNCTIONS:
            return arithmetic.call(name, list(map(self._matrix, arguments)), self._budget)
        if name not in KNOWN_NAMES and name != "end":
            raise CodeError(f"{name} is neither a variable nor plain arithmetic", position)
        match name, list(map(self._value, arguments)):
            case "end", [] if self._ends:
                return np.array([[float(self._ends[-1])]])
            case "idx_dcline", []:
                return _as_struct(DCLINE_COLUMNS)
            case "struct", []:
                return {}
            case "toggle_dcline", [dict() as case, str() as state] if state.lower() == "on":
                return case  # DC lines are always read
            case "sparse", [_, _, *_]:
                # savecase writes user constraints so. They are not read, and this is no matrix.
                return ["sparse"]
        raise CodeError(f"{name} is not read in this form", position)

    def _subscripts(self, matrix: Matrix, nodes: tuple[Node, ...]) -> list[matrices.Subscript]:
        subscripts = []
        for node, length in zip(nodes, matrices.axis_lengths(matrix, len(nodes)), strict=True):
            self._ends.append(length)
            subscripts.append(None if node.kind == "whole_axis" else self._matrix(node))
            self._ends.pop()
        return subscripts

    def _rows(self, rows: tuple[Node, ...]) -> Any:
        blocks: list[tuple[int, Any]] = []
        # Plain rows of one length become an array together, which is many times faster.
        for length, run in groupby(rows, lambda r: len(r.value) if r.kind == "plain_row" else None):
            if length is None:
                for row in run:
                    elements = list(map(self._value, row.parts))
                    blocks.append((row.position, matrices.joined(elements, 1, self._budget)))
            else:
                plain = list(run)
                blocks.append((plain[0].position, np.array([row.value for row in plain])))
        widths = [(at, b.shape[1]) for at, b in blocks if isinstance(b, np.ndarray) and b.size]
        for position, width in widths:
            if width != widths[0][1]:
                message = f"has {width} columns here, and {widths[0][1]} in its first row"
                raise RaggedError(f"{self._target} {message}", position)
        return matrices.joined([block for _, block in blocks], 0, self._budget)


class RaggedError(CodeError):
    """A matrix whose rows differ in length: a mistake in the data, and no limit of this reader."""


def _path(target: Node) -> list[str]:
    if target.kind == "name":
        return [target.value]
    if target.kind == "field":
        return [*_path(target.parts[0]), target.value]
    raise CodeError("only a variable, a field or a part of a matrix can be assigned")


def _as_struct(numbers: dict[str, int]) -> dict[str, Matrix]:
    return {name: np.array([[float(number)]]) for name, number in numbers.items()}


_ALL_COLUMNS = _as_struct({k: v for names in INDEX_FUNCTIONS.values() for k, v in names.items()})
