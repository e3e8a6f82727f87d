"""Finding element sets in text, and putting their lines back into the standard's columns."""

import html
import re
import warnings
from collections.abc import Iterator

from .._core import InputError

_LOOKALIKES = str.maketrans(
    dict.fromkeys("\xa0\u2002\u2003\u2007\u2009\u202f\t", " ")
    | dict.fromkeys("\u200b\u2060\xad")
    | dict.fromkeys("\u2010\u2011\u2013\u2212", "-")
)
# The start of a line of elements, whole or damaged, and all of it up to a quote or a separator.
_ELEMENTS = re.compile(
    r"(?<![\w.+-])(?=1 +[A-Z]?\d{4,5}[UCS]\b|[12] +[A-Z]?\d{1,5}[A-Z]? [A-Z\d ]{,16}\d[.,]\d{4})"
    r"(?:(?! 2 +[A-Z]?\d{1,5} +\d+\.\d{4} )[\w .+-]|(?<=[ \d+-]),(?=\d{4}))+",
    re.IGNORECASE | re.ASCII,
)
_NUMBER, _ANGLE = r"[A-Z\d ][\d ]{3}\d", r"[\d ]{3}\.\d{4}"
_POWER = r"(?:[-+ 0][\d ]{5}[-+ 0]\d| {8}|\d{5}-\d\d)"
# Each line's fields in their columns. SGP4 reads whatever it finds there, so they are checked.
_COLUMNS = {
    "1": re.compile(
        rf"1 {_NUMBER}[A-Z ] .{{8}} \d\d[\d ]{{3}}\.\d{{8}} [-+0 ]\.\d{{8}} {_POWER} {_POWER} "
        r"[\d ] [\d ]{4}\d?",
        re.ASCII,
    ),
    "2": re.compile(
        rf"2 {_NUMBER} {_ANGLE} {_ANGLE} [\d ]{{7}} {_ANGLE} {_ANGLE} "
        r"[\d ]\d\.\d{8}[\d ]{5}\d?",
        re.ASCII,
    ),
}
# The same fields once a web page or a mail has changed the blanks, and their columns.
_REFLOWED = {
    "1": (
        re.compile(
            r"1 ([A-Z]?\d+)([A-Z]?) (?:(\d{5} ?[A-Z]*) )?(\d\d) ?(\d{1,3}\.\d{8}) ([-+0]?\.\d{8}) "
            r"(?:([-+]?\d{5}[-+ ]\d) )?([-+]?\d{1,5}[-+ ]\d\d?) (?:(\d) )?(\d{1,5})"
        ),
        "1 {:0>5}{:1} {:8} {}{:0>12} {:>10} {:>8} {:>8} {:1} {:>5}",
    ),
    "2": (
        re.compile(
            r"2 ([A-Z]?\d+) (\d+\.\d{4}) (\d+\.\d{4}) (\d{1,7}) (\d+\.\d{4}) (\d+\.\d{4}) "
            r"(\d\d?\.\d{8}) ?(\d{1,6})"
        ),
        "2 {:0>5} {:>8} {:>8} {:>7} {:>8} {:>8} {:>11}{:>6}",
    ),
}
_NAME_FIELD = re.compile(r"""(?i)\b(?:object_|sat\w*)?name["']?\s*[:=]\s*["']?(\w[^"']*)""")
_STANDARD_POWERS = re.compile(r"[-+ ]\d{5}[-+]\d [-+ ]\d{5}[-+]\d")
_WORTH = bytes(int(chr(c)) if chr(c) in "123456789" else chr(c) == "-" for c in range(256))
_LENGTH = 69


def element_sets(text: str) -> list[tuple[str, str, str, int]]:
    """Each set's name or "", its two lines, and the number of the first."""
    sets: list[tuple[str, str, str, int]] = []
    name, named_at, first, at, titled = "", 0, "", 0, False
    for number, kind, piece in _pieces(text):
        if first and kind != "2":
            raise InputError(_missing(number, "2"))
        if kind == "1":
            first, at = piece, number
        elif kind == "2":
            if not first:
                raise InputError(_missing(number, "1"))
            if not sets:
                titled = at - named_at > max(number - at, 1)
            sets.append((name.removeprefix("0 "), *_checked_pair(first, at, piece, number), at))
            name, first = "", ""
        else:
            if name.startswith("0 "):
                raise InputError(_missing(number, "1"))
            name, named_at = piece, number
    if first:
        raise InputError(_missing(at, "2"))
    if name.startswith("0 "):
        raise InputError(_missing(named_at, "1"))
    if not sets:
        last = text.rstrip().count("\n") + 1
        raise InputError(f"line {last}: It ends with no element set. Give a TLE file.")
    if re.fullmatch(r"(?!END|EOF|NNNN)[A-Z\d][^a-z]{,23}", name):
        warnings.warn(
            f'A TLE file ends with "{name}" on line {named_at}. If that is the name of an object, '
            "its elements are missing: fetch the file again.",
            stacklevel=3,
        )
    # Text that stands apart, above sets that have no names, is a title.
    if titled and len(sets) > 1 and not any(name for name, *_ in sets[1:]):
        sets[0] = ("", *sets[0][1:])
    return sets


def _pieces(text: str) -> Iterator[tuple[int, str, str]]:
    """Lines of elements, of kind "1" or "2", and other text, with their line numbers."""
    if not text.isascii() or "\t" in text:
        text = text.translate(_LOOKALIKES)
    for number, line in enumerate(text.split("\n"), 1):
        line = line.strip()
        if len(line) == _LENGTH and line[0] in _COLUMNS and _COLUMNS[line[0]].fullmatch(line):
            yield number, line[0], line
        elif line and line[0] != "#":
            if "&" in line:
                line = re.sub(r"&#?\w+;", lambda e: html.unescape(e[0]), line).translate(
                    _LOOKALIKES
                )
            end = 0
            for found in _ELEMENTS.finditer(line):
                before, end = line[end : found.start()], found.end()
                # Before the first line comes its name, or the name of a variable or a field.
                if found[0][0] == "1" and (name := _name(before, beside=True)):
                    yield number, "", name
                yield number, found[0][0], found[0].strip().upper()
            if not end and (name := _name(line, beside=False)):
                yield number, "", name


def _name(text: str, beside: bool) -> str:
    """The name in a line of text, which may be a spreadsheet's row, a web page's, or JSON."""
    if field := re.search(r'"0 ([^"]+)"', text) or _NAME_FIELD.search(text):
        return " ".join(field[1].split())
    if re.match(r'\W*"\w+"\s*:', text) or (beside and re.search(r"""[=:(\[][\s"']*$""", text)):
        return ""
    text = re.sub(r"(?i)</?(pre|code|br|p|div|span|td|tr|body|html)\b[^>]*>|^```.*", " ", text)
    text = " ".join(text.split()).lstrip("> ").rstrip(",; ")
    if beside:
        text = re.split(r"""[,;](?=\s*["']?\w)""", text)[-1].strip("\"',; ")
    elif len(text) > 1 and text[0] == text[-1] in "\"'":
        text = text[1:-1].strip()
    return text if re.search(r"[^\W_]", text) and not re.search("\"\"\"|'''", text) else ""


def _checked_pair(first: str, at: int, second: str, below: int) -> tuple[str, str]:
    # A digit lost from the mean motion would look like a missing checksum, and go unseen.
    if (
        len(first) == _LENGTH == len(second) + 1
        and _COLUMNS["2"].match(second)
        and second[63] != " "
    ):
        raise InputError(_wrong_length(second, below))
    first, second = _checked(first, at), _checked(second, below)
    if first[2:7] != second[2:7] and first[2:7].lstrip(" 0") != second[2:7].lstrip(" 0"):
        raise InputError(
            f"line {below}: It is for object {second[2:7]}, but the line above is for "
            f"{first[2:7]}. Copy both lines of one element set."
        )
    if not 1 <= float(first[20:32].replace(" ", "0")) < 367:
        raise InputError(f"line {at}: The day of the year is impossible. Mend it.")
    return first, second


def _checked(line: str, number: int) -> str:
    """The line in the standard's columns, with a checksum."""
    columns = _COLUMNS[line[0]]
    if not (len(line) == _LENGTH and columns.fullmatch(line)):
        line = _restored(line, number)
    if len(line) == _LENGTH and line[-1] != _checksum(line):
        raise InputError(
            f"line {number}: Its checksum is {line[-1]}, but its digits give {_checksum(line)}. "
            "The line is damaged: copy it again. If you have changed it, delete the last digit "
            "of both lines."
        )
    if line[0] == "1" and not _STANDARD_POWERS.fullmatch(line, 44, 61):
        line = f"{line[:44]}{_power(line[44:52])} {_power(line[53:61])}{line[61:68]}"
    # SGP4 splits a line at its blanks, so zeros must stand where digits are left out.
    start, stop = (18, 23) if line[0] == "1" else (26, 33)
    if " " in line[start:stop]:
        line = line[:start] + line[start:stop].replace(" ", "0") + line[stop:]
    return line if len(line) == _LENGTH else line + _checksum(line)


def _restored(line: str, number: int) -> str:
    """A line with no checksum, with something after it, or with other blanks, in its columns."""
    columns, (fields, layout) = _COLUMNS[line[0]], _REFLOWED[line[0]]
    if re.search(r"[ \d],\d", line):
        raise InputError(f"line {number}: It has a decimal comma. Write a point instead.")
    if line[_LENGTH : _LENGTH + 1] == " " and columns.fullmatch(line[:_LENGTH]):
        return line[:_LENGTH]
    if len(line) == _LENGTH - 1 and columns.fullmatch(line):
        return line
    if found := fields.fullmatch(" ".join(line.split())):
        restored = layout.format(*found.groups(""))
        if len(restored) == _LENGTH and columns.fullmatch(restored):
            if restored[-1] != _checksum(restored):
                raise InputError(
                    f"line {number}: Its blanks have changed, and its checksum is wrong or "
                    "missing, so it may be damaged. Copy it again, with its columns."
                )
            return restored
    if len(line) != _LENGTH:
        raise InputError(_wrong_length(line, number))
    raise InputError(f"line {number}: Its fields are not in a TLE's columns. Copy it again.")


def _power(field: str) -> str:
    """A number such as -12345-4, for -0.12345e-4, with every column filled."""
    if field[5] == "-":  # A tiny one takes the sign's column for its exponent.
        return f" {round(int(field[:5]) * 10.0 ** (9 - int(field[6:]))) % 100_000:05}-9"
    sign, exponent_sign = "-" if field[0] == "-" else " ", "-" if field[6] == "-" else "+"
    return sign + f"{field[1:6]}{exponent_sign}{field[7]}".replace(" ", "0")


def _checksum(line: str) -> str:
    return str(sum(line[: _LENGTH - 1].encode().translate(_WORTH)) % 10)


def _wrong_length(line: str, number: int) -> str:
    return (
        f"line {number}: It has {len(line)} characters, and a TLE line has {_LENGTH}. It is cut "
        "short or damaged: copy it again."
    )


def _missing(number: int, kind: str) -> str:
    which = {"1": "first", "2": "second"}[kind]
    return (
        f"line {number}: The {which} line of an element set is missing here. The file is cut short "
        "or damaged: fetch it again."
    )
