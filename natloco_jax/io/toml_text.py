"""TOML files: tolerant of how they were typed and saved, and strict about what they say.

Every refusal names the file, the line and the mend.
"""

import difflib
import re
import tomllib
from collections.abc import Iterator
from typing import Any, Self, get_args, get_origin

from ..errors import InputError
from .files import UNDECODED, PathLike, read_text, too_new

Place = tuple[str | int, ...]

# Other spaces and dashes become plain ones, and invisible marks go.
_TYPOGRAPHY = str.maketrans("\u00a0\u2009\u202f\u3000\u2212\u2013", "    --", "\u200b\ufeff\x0c")
_DOUBLE, _SINGLE = "\u201c\u201d", "\u2018\u2019"
_VALUE_ENDS = r"(?=[\s\u200b]*?(?:[,\]}#=]|$))"
_STRING_OR_COMMENT = re.compile(
    r"#.*"
    r'|"""(?s:\\.|[^\\])*?(?:"{3,5}|\\?\Z)'
    r"|'{3}(?s:.*?)(?:'{3,5}|\Z)"
    r'|"(?:[^"\\\n]|\\.)*"'
    r"|'[^'\n]*'"
    rf"|(?P<long>[{_DOUBLE}]{{3}}(?s:.*?)(?:[{_DOUBLE}]{{3}}|\Z)"
    rf"|[{_SINGLE}]{{3}}(?s:.*?)(?:[{_SINGLE}]{{3}}|\Z))"
    # A curly quote may also be an apostrophe, so it closes only where a value can end.
    rf"""|(?P<short>(?:["{_DOUBLE}].*?["{_DOUBLE}]|['{_SINGLE}].*?['{_SINGLE}]){_VALUE_ENDS})"""
    rf"""|["'{_DOUBLE}{_SINGLE}].*""",  # never closed, which the parser reports
    re.MULTILINE,
)
_HELD = "\0"  # stands for a string or a comment, and is in no TOML text
_HEADER = re.compile(r"\s*(\[\[?)([\w .\"'-]+)\]\]?\s*$")
_LIST_HEADER = re.compile(r"^[ \t]*\[\[[\w \t.-]+\]\]", re.MULTILINE)
_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)
_NUMBER = r"[-+]?\d[\d.]*(?:[eE][-+]?\d+)?"
_MENDS = {
    r"^[^=]*=\s*[-+]?\d+,\d+": "write a decimal point in place of the comma, as in 0.5",
    r"[=\[,]\s*[-+]?\.\d|\d\.(?!\d)": "write a digit on each side of the point, as in 0.5 or 5.0",
    r"=\s*[-+]?(?i:nan|inf)": "give a finite number",
    r"=\s*(?i:true|false|yes|no)\s*$": "write true or false, in small letters",
    rf"=\s*{_NUMBER}\s*[-+*/^]": "write one number, since expressions are not evaluated",
    rf"=\s*{_NUMBER}\s*(?![eE][-+\d])[^\d\s.]": "write the number alone, without a unit",
    r"^[^=]*=\s*$": "give it a value",
    r"^[^=]*=\s*[^\W\d]": "write a number, or put text in double quotes",
    r"^\s*(;|//|%)": "start a comment with #",
    r"^\s*\[(?!\s*[-+\d\"'\[]+[-+\d\"'])": "write a heading as [name], or [[name]] if it repeats",
}


def plain_key(key: str) -> str:
    """`key` without the differences of case and hyphens that carry no meaning."""
    return key.strip().lower().replace("-", "_")


def _code_lines(text: str, strings: bool = True) -> list[str]:
    """The lines of `text` without comments and strings of many lines, or without any `strings`."""

    def kept(match: re.Match[str]) -> str:
        whole = strings and not match[0].startswith("#") and "\n" not in match[0]
        return match[0] if whole else "\n" * match[0].count("\n")

    return _STRING_OR_COMMENT.sub(kept, text).split("\n")


def _keys(dotted: str) -> list[str]:
    return [plain_key(part.strip(" \t\"'")) for part in dotted.split(".")]


def _straight(match: re.Match[str]) -> str:
    """A string or a comment, with straight quotes for any curly ones that open and close it."""
    if not match.lastgroup:
        return match[0]
    width = 3 if match.lastgroup == "long" else 1
    quote = width * ('"' if match[0][0] in f'"{_DOUBLE}' else "'")
    closed = match[0][-1] in f"\"'{_DOUBLE}{_SINGLE}"
    return quote + match[0][width:-width] + quote if closed else match[0]


def _repaired(text: str) -> str:
    """`text` without the marks of pasting, on the same lines. Nothing within a string changes."""
    held = map(_straight, _STRING_OR_COMMENT.finditer(text))
    code = _STRING_OR_COMMENT.sub(_HELD, text).translate(_TYPOGRAPHY)
    # Headings in one case, or else [[Body]] and [[body]] would be two lists and lose order.
    code = _LIST_HEADER.sub(lambda match: match[0].lower(), _FENCE.sub("", code))
    return re.sub(_HELD, lambda _: next(held, _HELD), code)


def _syntax_error(name: str, text: str, error: tomllib.TOMLDecodeError) -> InputError:
    lines = _code_lines(text.rstrip("\n"))
    cause, _, where = str(error).rpartition(" (at ")
    found = re.match(r"line (\d+)", where)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = (lines[number - 1] or text.split("\n")[number - 1])[:500].strip()
    if cause.startswith("Cannot") and not line.startswith("["):
        mend = "it is given twice, so remove one or add the missing heading"
    else:
        mends = (mend for pattern, mend in _MENDS.items() if re.search(pattern, line))
        mend = next(mends, f"{cause[:1].lower()}{cause[1:]}, where TOML expects key = value")
    return InputError(f"{name}, line {number}: cannot read {line[:60]!r}: {mend}")


def _check_commas(name: str, text: str) -> None:
    """Refuse [0,5, 1,5], which TOML reads as four whole numbers."""
    for number, line in enumerate(_code_lines(text, strings=False), 1):
        found = re.search(r"\[[-\d,\s]+\]", line)
        if found and re.search(r"\d,\d", found[0]) and re.search(r",\s+[-\d]", found[0]):
            mend = "looks like decimal commas: write decimal points, or a space after every comma"
            raise InputError(f"{name}, line {number}: {found[0][:60]} {mend}")


def _line_numbers(text: str) -> dict[Place, int]:
    """The line of each heading and key, which `tomllib` does not keep. Used only in messages."""
    lines: dict[Place, int] = {}
    counts: dict[Place, int] = {}
    section: Place = ()
    for number, line in enumerate(_code_lines(text), 1):
        if header := _HEADER.match(line):
            section = tuple(_keys(header[2]))
            lines.setdefault(section, number)
            if header[1] == "[[":
                counts[section] = counts.get(section, 0) + 1
                section = (*section, counts[section])
                lines[section] = number
        elif "=" in line:
            keys = _keys(line.partition("=")[0])
            for place in ((keys[0],), (".".join(keys),), tuple(keys)):
                lines.setdefault((*section, *place), number)
    return lines


def _shown(value: Any) -> str:
    if isinstance(value, int) and value.bit_length() > 64:
        return "a huge number"
    if isinstance(value, dict | list):
        return "a table" if isinstance(value, dict) else f"a list of {len(value)}"
    return str(value).lower() if isinstance(value, bool) else f"{value!r:.60}"


def _mend(kind: type, value: Any) -> str:
    """What to write in place of a `value` that is not of this `kind`, or nothing if it is."""
    if kind is str:
        return "" if isinstance(value, str) else "give text in double quotes"
    if kind is bool:
        return "" if isinstance(value, bool) else "write true or false, without quotes"
    if type(value) not in (int, float):
        return "give a number" + ", with a decimal point and no quotes" * isinstance(value, str)
    if not abs(value) <= 1e300:
        return "give a finite number"
    return "give a whole number" if kind is int and (value % 1 or abs(value) > 2**53) else ""


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


class Table(dict[str, Any]):
    """One TOML table, whose errors name the file, the line and the mend. A missing key is one.

    Keys are in small letters, with underscores for hyphens. The *kind* of a value is one of:

    - `float`, `int`, `str` or `bool`. A number is finite, and 3 and 3.0 are both whole and real.
    - a `range` of whole numbers, or a tuple of words in small letters, to choose from.
    - a list of any of those, such as `list[float]`. One value alone is a list of one.
    """

    def __init__(self, file: str, place: Place, lines: dict[Place, int], given: Any) -> None:
        self.file, self.place, self.lines = file, place, lines
        for key, value in given.items():
            if plain_key(key) in self:
                raise self.error(plain_key(key), "is given twice, in two spellings: remove one")
            self[plain_key(key)] = value

    def __missing__(self, key: str) -> Any:
        raise self.error(key, f"is missing: add a line {key} = ...")

    def where(self, *keys: str | int) -> str:
        """The file and the line of `keys` within this table, or of the nearest thing around."""
        place = (*self.place, *keys)
        while place and place not in self.lines:
            place = place[:-1]
        return f"{self.file}, line {self.lines[place]}" if place else self.file

    def error(self, key: str, problem: str) -> InputError:
        """`file, line 7: body2.mass <problem>`, to be raised."""
        name = "".join(f".{p:.60}" if isinstance(p, str) else str(p) for p in (*self.place, key))
        name = "".join(c if c.isprintable() else "?" for c in name[1:])
        return InputError(f"{self.where(key)}: {name} {problem}")

    def _as(self, kind: Any, key: str, value: Any) -> Any:
        if get_origin(kind) is list:
            return [self._as(get_args(kind)[0], key, item) for item in _listed(value)]
        if isinstance(kind, tuple):
            value = self._as(str, key, value).strip().lower()
            mend = "" if value in kind else f"choose from {', '.join(kind)}"
        elif isinstance(kind, range):
            value = self._as(int, key, value)
            mend = "" if value in kind else f"give a whole number from {kind[0]} to {kind[-1]:,}"
        else:
            mend = _mend(kind, value)
        if mend:
            raise self.error(key, f"is {_shown(value)}: {mend}")
        if kind is str and UNDECODED in value:
            raise self.error(key, "has a letter in an unknown encoding: save the file as UTF-8")
        return kind(value) if kind in (float, int) else value

    def typed(self, key: str, kind: Any) -> Any:
        """The value of a `key`, which must be of this `kind`."""
        return self._as(kind, key, self[key])

    def check(self, *untyped: str, **kinds: Any) -> Self:
        """Refuse all keys but the `untyped` and those of `kinds`, whose values are converted."""
        known = [*untyped, *kinds]
        for key in self:
            if key not in known:
                close = difflib.get_close_matches(key, known, 1, 0.5)
                hint = f" (did you mean {close[0]}?)" if close else ""
                raise self.error(key, f"is not a known key{hint}; choose from {', '.join(known)}")
        self.update({key: self.typed(key, kinds[key]) for key in self if key in kinds})
        return self

    def check_version(self, newest: int) -> None:
        """Refuse a file whose optional `version` is past the `newest` format known."""
        version = self._as(int, "version", self.get("version", newest))
        if version > newest:
            raise self.error("version", f"is {too_new(version, newest)}")
        if version < 1:
            raise self.error("version", f"is {version}: write version = {newest}")

    def table(self, key: str) -> "Table":
        """The table under the heading [key], which is empty if there is none."""
        if not isinstance(value := self.get(key, {}), dict):
            raise self.error(key, f"is {_shown(value)}: give it once, under the heading [{key}]")
        return Table(self.file, (*self.place, key), self.lines, value)

    def entries(self, key: str, prefix: str = "") -> Iterator[tuple[str, "Table"]]:
        """Each name under the heading [key] in its own spelling, with a table of it alone.

        TOML reads `body1.mass = 6` as a table within a table. Here that is one name, with a dot.
        """
        given = self.get(key, {})
        for name, value in (given if isinstance(given, dict) else self.table(key)).items():
            alone = Table(self.file, (*self.place, key), self.lines, {name: value})
            if isinstance(value, dict) and not prefix:
                yield from alone.entries(plain_key(name), f"{name.strip()}.")
            else:
                yield prefix + name.strip(), alone

    def tables(self, key: str) -> list["Table"]:
        """The tables under the headings [[key]], in order."""
        given = dict(enumerate(_listed(self.get(key, [])), 1))
        if not all(isinstance(value, dict) for value in given.values()):
            raise self.error(key, f"is not a table: give each one under a heading [[{key}]]")
        return [Table(self.file, (*self.place, key, n), self.lines, given[n]) for n in given]


def parse_toml(text: str, name: str) -> Table:
    """The top table of `text`, which messages call `name`. It may be pasted from a document."""
    text = _repaired(text)
    _check_commas(name, text)
    try:
        data = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise _syntax_error(name, text, error) from None
    except (RecursionError, ValueError):
        raise InputError(f"{name} has a value too long or too deeply nested: remove it") from None
    return Table(name, (), _line_numbers(text), data)


def read_toml(path: PathLike) -> Table:
    """The top table of the file at `path`."""
    return parse_toml(read_text(path), str(path))
