"""From bytes to comparable text: encodings, stray spaces, letter case and accents."""

import codecs
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import zip_longest

from pp_robust_tep.errors import option_error
from pp_robust_tep.io.files import FilePath, file_error

_MARKS = (  # UTF-32's mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN = "cp1252"
_CODE_PAGES = (
    *(_WESTERN, "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp1258"),
    *("cp874", "cp932", "gbk", "cp949", "cp950", "cp850", "mac_roman"),
)
_SAMPLE_BYTES = 200_000
_INVISIBLE = dict.fromkeys(map(ord, "\0\u200b\ufeff")) | dict.fromkeys(map(ord, "\xa0\u202f"), " ")
_WESTERN_SYMBOLS = re.compile("[€£°§²µ×–—‘’“”„«»]")
_TELLING = re.compile(r"\d+|\b[^\W\d]{1,2}\b")
_FLAGS = {
    **dict.fromkeys(("true", "yes", "y", "wahr", "ja", "vrai", "oui", "verdadero", "1"), True),
    **dict.fromkeys(("false", "no", "n", "falsch", "nein", "faux", "non", "falso", "0"), False),
}
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@dataclass(frozen=True)
class Encoding:
    """A file's encoding; `guessed` if neither the file nor the net's names prove it."""

    name: str
    guessed: bool = False


def clean(cell: object) -> str:
    """A cell as text, without stray spaces and with accents composed."""
    if cell is None:
        return ""
    text = unicodedata.normalize("NFC", str(cell)).translate(_INVISIBLE).strip()
    # The apostrophe that keeps a spreadsheet from reading text as a formula is not part of it.
    return text[1:] if text[:1] == "'" and text[1:].startswith(FORMULA_STARTS) else text


def fold(text: str) -> str:
    """The form in which texts that differ only in letter case or spacing are equal."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def header_key(header: str) -> str:
    """`Length (km)` and `length_km` are one header."""
    spelt = fold(header).replace("/", "per").replace("%", "percent").replace("ω", "ohm")
    return re.sub(r"[\W_]", "", spelt)


def is_misspelling(typed: str, known: str) -> bool:
    """Whether a text misses a known one by one slip, in a word long enough to stay that word.

    A slip in `r`, `km`, `B` or `12` gives another quantity, unit or element.
    """
    if not _is_one_slip_from(header_key(typed), header_key(known)):
        return False
    telling = [_TELLING.findall(fold(text).replace("_", " ")) for text in (typed, known)]
    return telling[0] == telling[1]


def _is_one_slip_from(typed: str, word: str) -> bool:
    """Whether one letter at most is added, missing, wrong, or swapped with the next."""
    if typed == word or abs(len(typed) - len(word)) > 1:
        return typed == word
    pairs = enumerate(zip_longest(typed, word))
    same = next(position for position, (a, b) in pairs if a != b)
    a, b = typed[same:], word[same:]
    return a[1:] in (b, b[1:]) or a == b[1:] or (a[:2] == b[1::-1] and a[2:] == b[2:])


def parse_flag(cell: object) -> bool | None:
    """True or false as spreadsheets write it; None for anything else."""
    return _FLAGS.get(re.sub(r"[.,]0+$", "", fold(clean(cell))))


def looks_western(text: str) -> bool:
    """Whether text decoded as Western European reads as such: a few accents in Latin words."""
    for word in _WESTERN_SYMBOLS.sub(" ", text).split():
        if word.isascii():
            continue
        accented = [character for character in word if not character.isascii()]
        if not all(map(str.isalpha, accented)) or re.search(r"[^\0-\x7f]{3}", word):
            return False
        if len(accented) == len(word) > 1:
            return False
    return True


def detect_encoding(
    path: FilePath, data: bytes, encoding: str | None = None, names: Iterable[str] = ()
) -> Encoding:
    """The encoding given, else the one the file marks, else the one that spells `names`."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if declared := marked or encoding or _unmarked_utf16(data):
        try:
            data.decode(declared)
        except LookupError:
            raise option_error("encoding", f"{encoding!r} is not a known encoding") from None
        except UnicodeError as error:
            raise file_error(path, _undecodable(data, declared, error)) from None
        return Encoding(declared)
    try:
        if not data.isascii():
            data.decode("utf-8")
    except UnicodeDecodeError as error:
        start = data.rfind(b"\n", 0, error.start) + 1
        sample = data[max(0, start - _SAMPLE_BYTES) : start + _SAMPLE_BYTES]
        if _is_mostly_utf8(sample):
            raise file_error(path, _undecodable(data, "UTF-8", error)) from None
        return _code_page(sample, names)
    return Encoding("utf-8")


def read_text(path: FilePath, data: bytes) -> tuple[str, Encoding]:
    """A whole file as text, with plain line ends."""
    encoding = detect_encoding(path, data)
    return re.sub(r"\r\n?", "\n", data.decode(encoding.name, "replace")), encoding


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = data[0:2000:2], data[1:2000:2]
    if odd.count(0) > len(odd) / 2 > even.count(0):
        return "utf-16-le"
    if even.count(0) > len(even) / 2 > odd.count(0):
        return "utf-16-be"
    return None


def _is_mostly_utf8(sample: bytes) -> bool:
    beyond_ascii = re.findall(r"[^\0-\x7f]", sample.decode("utf-8", "replace"))
    return beyond_ascii.count("\ufffd") <= len(beyond_ascii) / 2


def _undecodable(data: bytes, encoding: str, error: UnicodeError) -> str:
    row = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
    return (
        f"row {row} is not valid {encoding} text; save the file as UTF-8 "
        "(for a spreadsheet, name another encoding like the option encoding='cp1252')"
    )


def _code_page(sample: bytes, names: Iterable[str]) -> Encoding:
    known = _words_beyond_ascii(" ".join(names))
    texts = {page: sample.decode(page, "replace") for page in _CODE_PAGES}
    hits = {page: len(known & _words_beyond_ascii(text)) for page, text in texts.items()}
    best = [page for page in _CODE_PAGES if hits[page] == max(hits.values())]
    return Encoding(best[0], guessed=len({texts[page] for page in best}) > 1)


def _words_beyond_ascii(text: str) -> set[str]:
    return {fold(word) for word in set(re.findall(r"\w+", text)) if not word.isascii()}
