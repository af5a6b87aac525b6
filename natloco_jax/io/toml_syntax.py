"""TOML syntax as people type it, and messages that say how to mend it."""

import re
import tomllib
from typing import Any

from ..errors import InputError

Place = tuple[str | int, ...]

_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u00a0\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u2212\u2013", "-")
    | dict.fromkeys("\u201c\u201d", '"')
    | dict.fromkeys("\u2018\u2019", "'")
    | dict.fromkeys("\u200b\x0c", "")
)
_QUOTED = re.compile(r"""("(?:[^"\\]|\\.)*"|'[^']*')|#.*""")
_HEADER = re.compile(r"\s*(\[\[?)([\w .\"'-]+)\]\]?\s*$")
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


def _code(line: str) -> str:
    """`line` without its comment."""
    return _QUOTED.sub(lambda match: match[1] or "", line)


def _keys(dotted: str) -> list[str]:
    return [plain_key(part.strip(" \t\"'")) for part in dotted.split(".")]


def _with_plain_headers(text: str) -> str:
    """Headings in one case, or else [[Body]] and [[body]] would be two lists and lose order."""
    lines = text.split("\n")
    return "\n".join(
        line.lower() if _HEADER.match(_code(line)) and "[[" in line else line for line in lines
    )


def _syntax_error(name: str, text: str, error: tomllib.TOMLDecodeError) -> InputError:
    lines = text.rstrip("\n").split("\n")
    cause, _, where = str(error).rpartition(" (at ")
    found = re.match(r"line (\d+)", where)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line = _code(lines[number - 1][:500]).strip()
    if cause.startswith("Cannot") and not line.startswith("["):
        mend = "it is given twice, so remove one or add the missing heading"
    else:
        mends = (mend for pattern, mend in _MENDS.items() if re.search(pattern, line))
        mend = next(mends, f"{cause[:1].lower()}{cause[1:]}, where TOML expects key = value")
    return InputError(f"{name}, line {number}: cannot read {line[:60]!r}: {mend}")


def _check_commas(name: str, text: str) -> None:
    """Refuse [0,5, 1,5], which TOML reads as four whole numbers."""
    for number, line in enumerate(text.split("\n"), 1):
        found = re.search(r"\[[-\d,\s]+\]", _QUOTED.sub("", line))
        if found and re.search(r"\d,\d", found[0]) and re.search(r",\s+[-\d]", found[0]):
            raise InputError(
                f"{name}, line {number}: {found[0][:60]} looks like decimal commas: "
                "write decimal points, or a space after every comma"
            )


def parse(name: str, text: str) -> dict[str, Any]:
    """The data in `text`. Pasted text may keep its fence and its typographic signs."""
    text = _with_plain_headers(text)
    _check_commas(name, text)
    try:
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            text = _with_plain_headers(_FENCE.sub("", text.translate(_TYPOGRAPHY)))
            return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise _syntax_error(name, text, error) from None
    except (RecursionError, ValueError):
        raise InputError(f"{name} has a value too long or too deeply nested: remove it") from None


def line_numbers(text: str) -> dict[Place, int]:
    """The line of each heading and key, which `tomllib` does not keep. Used only in messages."""
    lines: dict[Place, int] = {}
    counts: dict[Place, int] = {}
    section: Place = ()
    for number, line in enumerate(map(_code, text.split("\n")), 1):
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
