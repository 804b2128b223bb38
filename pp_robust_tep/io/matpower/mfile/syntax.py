"""The text of a .m file as statements: assignments, and `if` around them."""

import re

import numpy as np

from pp_robust_tep.io.files import quoted
from pp_robust_tep.io.matpower.mfile.tree import CodeError, Node, Script

MAX_TERMS = 200_000
"""A term takes some 20 µs to parse. Rows of plain numbers and lists of names do not count."""
MAX_PLAIN_ENTRIES = 20_000_000
"""For those numbers and names, weighted by their time. 80,000 buses make some 9,000,000."""

# Repeats are bounded, since each takes memory while a pattern is matched.
_TEXT = re.compile(r"""'[^'\n]*(?:''[^'\n]*){0,999}'(?!')|"[^"\n]*(?:""[^"\n]*){0,999}"(?!")""")
_NUMBER = re.compile(r"(?:[0-9]+(?:\.(?![*/^]|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?")
_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")
_FIELD = re.compile(rf"\.({_NAME.pattern})")
_SPACE = re.compile(r"(?:[^\S\n]+|\.\.\..*\n?|[%#].*)*")
_BETWEEN_ROWS = re.compile(r"(?:[\s;]+|[%#].*)*")
_BETWEEN_STATEMENTS = re.compile(r"(?:[\s;,\x1a]+|[%#].*|\.\.\..*|```\w*)*")
_STATEMENT_END = re.compile(r"[;,\n\x1a]|\Z")
_PLAIN_ROW = re.compile(r"[-+0-9.eE \t,InfNa]+(?=[;\n\]%#])")
_EMPTY_CELL = re.compile(r",[ \t]*,")
_CELL_PART = re.compile(
    rf"({_TEXT.pattern})|([;\n][\s;]*)|([^\s;,'\"%#.(){{}}]+)|(?:[^\S\n]|,){{1,999}}|\.\.\..*\n?|[%#].*|\."
)
"""A text, the end of a row, another entry, or what lies between them."""
_HEADER = re.compile(
    r"function\b(?:((?:[\w \t,\[\]]|\.\.\..*\n){0,999})=)?(?:\.\.\..*\n|[^\n;%#]){0,999}"
)
_OUTPUTS = re.compile(r"\[((?:[\w \t,~]|\.\.\..*\n){0,9999})\][ \t]*=")
_HARMLESS = re.compile(r"(?:clc|close[ \t]+all|format(?:[ \t]+\w+){0,2})(?=[ \t]*(?:[;,\n%]|\Z))")
_CLEAR = re.compile(r"(?:clear(?:[ \t]+all)?|clearvars)(?=[ \t]*(?:[;,\n%]|\Z))")
_KEYWORD = re.compile(r"(?:if|elseif|else|end|endif|endfunction|return|function)\b")
_EQUALS = re.compile(r"=(?!=)")
_WHOLE_AXIS = re.compile(r":(?=[ \t]*[,)])")
_POWER = re.compile(r"\.?\^")
_TRANSPOSE = re.compile(r"\.?'")
_PREFIX = re.compile(r"-(?!-)|\+(?!\+)|[~!](?!=)")  # to Octave, --x and ++x are assignments
_INFIX = re.compile(r"\|\|?|&&?|[<>=~!]=|[-+<>:]|\.?[*/]")
_RANKS = ("||", "&&", "|", "&", "< <= > >= == ~= !=", ":", "+ -", "* / .* ./")
_PRECEDENCE = {sign: rank for rank, signs in enumerate(_RANKS) for sign in signs.split()}


class Parser:
    """Recursive descent, straight on the text: in MATLAB, a space or a quote depends on context."""

    def __init__(self, text: str) -> None:
        self._text = text
        self._n_terms = 0
        self._n_entries = 0
        self.position = 0

    def script(self) -> Script:
        self._take(_BETWEEN_STATEMENTS)
        header = self._take(_HEADER)
        statements = self._block()
        if not header and all(statement.kind == "clear" for statement in statements):
            header = self._take(_HEADER)  # it may follow a `clear` or `clc` out of habit
            statements = self._block()
        # People add lines below the function's `end`, and mean them to count.
        while self._keyword() in ("end", "endfunction"):
            self._take(_KEYWORD)
            self._count_term()
            statements += self._block()
        if self._keyword() not in ("", "function"):
            raise self._unexpected()
        unreached = self.position if self._keyword() else None
        for number, statement in enumerate(statements[:-1]):
            if statement.kind == "return":
                unreached = statements[number + 1].position
                break
        return Script(_names(header[1] or "") if header else [], statements, unreached)

    def _block(self) -> list[Node]:
        statements: list[Node] = []
        while True:
            self._take(_BETWEEN_STATEMENTS)
            if self.position == len(self._text) or self._keyword() not in ("", "if", "return"):
                return statements
            self._count_term()
            if self._take(_HARMLESS):
                continue
            statements.append(self._statement())
            self._take(_SPACE)
            if not _STATEMENT_END.match(self._text, self.position):
                raise self._unexpected()

    def _statement(self) -> Node:
        start = self.position
        if keyword := self._take(_KEYWORD):
            return self._if(start) if keyword[0] == "if" else Node("return", start)
        if self._take(_CLEAR):
            return Node("clear", start)
        if outputs := self._take(_OUTPUTS):
            return Node("unpack", start, _names(outputs[1]), (self._expression(),))
        target = self._expression()
        self._take(_SPACE)
        if self._take(_EQUALS):
            return Node("assign", start, parts=(target, self._expression()))
        return Node("command", start, parts=(target,))

    def _if(self, start: int) -> Node:
        condition, if_true, if_false = self._expression(), self._block(), []
        closing = self._take(_KEYWORD)
        if closing and closing[0] == "elseif":
            if_false = [self._if(closing.start())]
        else:
            if closing and closing[0] == "else":
                if_false, closing = self._block(), self._take(_KEYWORD)
            if not closing or closing[0] not in ("end", "endif"):
                raise CodeError("this if has no end", start)
        return Node("if", start, (if_true, if_false), (condition,))

    def _expression(self, in_row: bool = False, lowest_rank: int = 0) -> Node:
        left = self._signed(in_row)
        while sign := self._take_infix(in_row, lowest_rank):
            parts = [left, self._expression(in_row, _PRECEDENCE[sign] + 1)]
            if sign != ":":
                left = Node("infix", left.position, sign, tuple(parts))
                continue
            if self._take_infix(in_row, _PRECEDENCE[":"]):
                parts.append(self._expression(in_row, _PRECEDENCE[":"] + 1))
            else:
                parts.insert(1, Node("literal", left.position, np.ones((1, 1))))
            left = Node("range", left.position, parts=tuple(parts))
        return left

    def _take_infix(self, in_row: bool, lowest_rank: int) -> str:
        before = self.position
        self._take(_SPACE)
        is_spaced = self.position > before
        if (sign := self._take(_INFIX)) and _PRECEDENCE[sign[0]] >= lowest_rank:
            # [1 -2] has two elements, while [1 - 2] and [1-2] have one.
            clings = not self._text[self.position : self.position + 1].isspace()
            if not (in_row and sign[0] in "+-" and is_spaced and clings):
                return sign[0]
        self.position = before
        return ""

    def _signed(self, in_row: bool, is_exponent: bool = False) -> Node:
        self._take(_SPACE)
        start = self.position
        if sign := self._take(_PREFIX):
            self._count_term()
            return Node("prefix", start, sign[0], (self._signed(in_row, is_exponent),))
        node = self._indexed(in_row)
        while not is_exponent:
            before = self.position
            if self._take(_TRANSPOSE):
                self._count_term()
                node = Node("transpose", start, parts=(node,))
            elif self._take(_SPACE) and (sign := self._take(_POWER)):
                node = Node("infix", start, sign[0], (node, self._signed(in_row, True)))
            else:
                self.position = before
                break
        return node

    def _indexed(self, in_row: bool) -> Node:
        node = self._term()
        while node.kind in ("name", "field", "index"):
            before = self.position
            if field := self._take(_FIELD):
                self._count_term()
                node = Node("field", node.position, field[1], (node,))
            elif (in_row or self._take(_SPACE)) and self._take_sign("("):
                node = Node("index", node.position, parts=(node, *self._arguments()))
            else:
                self.position = before
                break
        return node

    def _arguments(self) -> list[Node]:
        arguments: list[Node] = []
        while self._take(_SPACE) and not self._take_sign(")"):
            if arguments and not self._take_sign(","):
                raise self._unexpected()
            self._take(_SPACE)
            whole = self._take(_WHOLE_AXIS)
            arguments.append(Node("whole_axis", whole.start()) if whole else self._expression())
            self._count_term()
        self._count_term()
        return arguments

    def _term(self) -> Node:
        self._count_term()
        start = self.position
        if number := self._take(_NUMBER):
            return Node("literal", start, np.array([[float(re.sub("[dD]", "e", number[0]))]]))
        if name := self._take(_NAME):
            return Node("name", start, name[0])
        if text := self._take(_TEXT):
            return Node("literal", start, _unquoted(text[0]))
        if self._take_sign("["):
            return self._matrix(start, "]")
        if self._take_sign("{"):
            return self._cells(start)
        if self._take_sign("("):
            inner = self._expression()
            if self._take(_SPACE) and self._take_sign(")"):
                return inner
        raise self._unexpected()

    def _matrix(self, start: int, closing: str) -> Node:
        rows = []
        while self._take(_BETWEEN_ROWS) and not self._take_sign(closing):
            if self.position == len(self._text):
                raise CodeError(f"the matrix is not a complete one: it lacks its {closing}", start)
            rows.append(self._plain_row() or self._row(closing))
        return Node("matrix", start, parts=tuple(rows))

    def _plain_row(self) -> Node | None:
        """The quick way for nearly every row of a case."""
        row = _PLAIN_ROW.match(self._text, self.position)
        if not row or _EMPTY_CELL.search(row[0]):
            return None
        cells = row[0].replace(",", " ").split(maxsplit=MAX_PLAIN_ENTRIES)
        self._count_entries(len(cells) + 20)
        try:
            numbers = list(map(float, cells))
        except ValueError:
            return None
        self.position = row.end()
        return Node("plain_row", row.start(), numbers)

    def _row(self, closing: str) -> Node:
        start, elements = self.position, []
        ends = ("", ";", "\n", closing)
        self._count_term()
        self._take(_SPACE)
        while self._next_sign() not in ends:
            elements.append(self._expression(in_row=True))
            before = self.position
            self._take(_SPACE)
            self._take_sign(",")
            if self.position == before and self._next_sign() not in ends:
                raise self._unexpected()
            self._take(_SPACE)
        return Node("row", start, parts=tuple(elements))

    def _cells(self, start: int) -> Node:
        """A cell array's rows of texts, or else its numbers. PowerModels mixes the two."""
        rows: list[list[str]] = [[]]
        is_filled = False
        while part := self._take(_CELL_PART):
            self._count_entries(5 if part[1] or part[2] else 2)
            if part[1]:
                rows[-1].append(_unquoted(part[1]))
            if part[2] and is_filled:
                rows.append([])
            if part[1] or part[2] or part[3]:
                is_filled = not part[2]
        if self.position == len(self._text):
            raise CodeError("the list is not a complete one: it lacks its }", start)
        if not self._take_sign("}"):
            raise self._unexpected()
        if any(rows):
            return Node("literal", start, list(map(tuple, rows if is_filled else rows[:-1])))
        self.position = start + 1
        return self._matrix(start, "}")

    def _keyword(self) -> str:
        keyword = _KEYWORD.match(self._text, self.position)
        return keyword[0] if keyword else ""

    def _take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if found := pattern.match(self._text, self.position):
            self.position = found.end()
        return found

    def _next_sign(self) -> str:
        return self._text[self.position : self.position + 1]

    def _take_sign(self, sign: str) -> bool:
        is_next = self._next_sign() == sign
        self.position += is_next
        return is_next

    def _count_term(self) -> None:
        self._n_terms += 1
        if self._n_terms > MAX_TERMS:
            raise CodeError(f"the code is over the limit of {MAX_TERMS:,} terms", self.position)

    def _count_entries(self, count: int) -> None:
        self._n_entries += count
        if self._n_entries > MAX_PLAIN_ENTRIES:
            message = f"the data are over the limit of {MAX_PLAIN_ENTRIES:,} entries"
            raise CodeError(message, self.position)

    def _unexpected(self) -> CodeError:
        rest = self._text[self.position : self.position + 100].partition("\n")[0]
        what = quoted(rest) if rest else "the end of the line"
        return CodeError(f"{what} is not understood here", self.position)


def _names(text: str) -> list[str]:
    return re.findall(r"\w+|~", re.sub(r"\.\.\..*", "", text))


def _unquoted(text: str) -> str:
    return text[1:-1].replace(2 * text[0], text[0]).strip()
