"""The two forms of a CCSDS message, keyword-value text and XML, as one stream of items."""

import re
from collections.abc import Iterator
from typing import NamedTuple
from xml.parsers import expat

from .._core import InputError

# Items that are not keywords of the format.
SEGMENT, STATE, COVARIANCE = "<segment>", "<state>", "<covariance>"

AXES = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
_ACCELERATIONS = ("X_DDOT", "Y_DDOT", "Z_DDOT")
TRIANGLE = tuple(f"C{row}_{column}" for n, row in enumerate(AXES) for column in AXES[: n + 1])
CUT_SHORT = "The file is cut short or damaged: fetch it again."
_UNFINISHED = (
    "The file ends within a number. Fetch it again or, if it is whole, end this line with a line "
    "break."
)
_DEEPEST = 12
_START = re.compile(
    r"(?im)^[^\S\n]*(<\?xml|<!|<(\w+:)?(ndm|o[emp]m)\b)|^[^\w\n]*(CCSDS_\w+_VERS|META_START)"
)
_ESCAPE = re.compile(r"\\u(?!00[01]|d[89a-f])[\da-f]{4}|\\U000[1-9a-f][\da-f]{4}")


class Item(NamedTuple):
    """A keyword and its value. A state's value is its date and numbers, apart by spaces.

    A covariance is a date and 21 numbers. It follows its `COV_REF_FRAME`, if it has one. Only an
    OEM has such rows. In other messages each number is an item, with any unit in brackets.
    """

    line: int
    key: str
    value: str


def version_key(kind: str) -> str:
    return f"CCSDS_{kind}_VERS"


def escaped(text: str) -> str:
    """Text on one line in ASCII, which is all that the format allows, with \\u0416 for Ж."""

    def code(found: re.Match[str]) -> str:
        point = ord(found[0][0])
        return (f"\\u{point:04x}" if point < 0x10000 else f"\\U{point:08x}") + found[0][1:]

    return re.sub(rf"{_ESCAPE.pattern}|[^ -~]", code, re.sub(r"[\x00-\x1f]", " ", text).strip())


def unescaped(text: str) -> str:
    return _ESCAPE.sub(lambda found: chr(int(found[0][2:], 16)), text)


def items(text: str, kind: str) -> Iterator[Item]:
    """The items of every message of a `kind`, such as "OEM". A title above is passed over."""
    start = _START.search(text)
    if start is None:
        return _xml_items(text, kind) if text.lstrip().startswith("<") else _text_items(text)
    kept = r"(?!)" if start[1] else r"(?i)\s*COMMENT"
    above = (line if re.match(kept, line) else "" for line in text[: start.start()].split("\n"))
    text = "\n".join(above) + text[start.start() :]
    return _xml_items(text, kind) if start[1] else _text_items(text)


def _without_cells(line: str) -> str:
    """A line that a spreadsheet has saved as a row of cells, with blanks between them."""
    if "=" not in line and not line.lstrip('"').upper().startswith("COMMENT"):
        separators = '[;",]' if line.count(",") >= 6 <= line.count(".") else '[;"]'
        line = re.sub(separators, " ", line)
    line = line.rstrip(",; \t") if not line.upper().startswith("COMMENT") else line
    return (line[1:-1] if line[:1] == line[-1:] == '"' else line).strip()


def _text_items(text: str) -> Iterator[Item]:
    block, matrix = "", [""]
    lines = text.replace("\xa0", " ").split("\n")
    last = 0
    for number, line in enumerate(lines, start=1):
        line = line.strip()
        if "," in line or ";" in line or '"' in line:
            line = _without_cells(line)
        if not line or line[0] == "#":
            continue
        last, (key, equals, value) = number, line.partition("=")
        key = key.strip().upper()
        if key.startswith("COMMENT"):
            yield Item(number, "COMMENT", line[len("COMMENT") :].strip())
        elif key in ("META_START", "COVARIANCE_START") and not block:
            block = key.removesuffix("_START")
            if block == "META":
                yield Item(number, SEGMENT, "")
        elif key == f"{block}_STOP" or (block == "COVARIANCE" and key == "EPOCH"):
            if matrix != [""]:
                raise InputError(f"line {number}: A covariance needs 21 numbers. {CUT_SHORT}")
            block, matrix = (block, [value.strip()]) if equals else ("", [""])
        elif equals:
            if number == len(lines) and _ends_within_a_value(key, lines):
                raise InputError(f"line {number}: {_UNFINISHED}")
            yield Item(number, key, value.strip())
        elif block == "COVARIANCE":
            matrix += line.split()
            if len(matrix) > len(TRIANGLE):
                yield Item(number, COVARIANCE, " ".join(matrix))
                matrix = [""]
        elif block:
            raise InputError(f"line {number}: Expected KEYWORD = value, or META_STOP. {CUT_SHORT}")
        else:
            if number == len(lines) and _ends_within_a_number(lines):
                raise InputError(f"line {number}: {_UNFINISHED}")
            yield Item(number, STATE, line)
    if block:
        raise InputError(f"line {last}: {block}_STOP is missing. {CUT_SHORT}")


def _ends_within_a_number(lines: list[str]) -> bool:
    """Whether the last number has fewer characters after its point than any like it."""
    rows = [line.split() for line in lines[-100:]]
    alike = [word for row in rows if len(row) == len(rows[-1]) >= 7 for word in row[-3:]]
    lengths = [len(word.partition(".")[2]) for word in alike]
    return lines[-1][-1] != " " and len(lengths) > 1 and lengths[-1] < min(lengths[:-1])


def _ends_within_a_value(key: str, lines: list[str]) -> bool:
    """Whether the last value lacks a unit or digits that those above have. A drag term may."""
    values = ["", "", *(line.partition("=")[2].strip() for line in lines[-20:] if "=" in line)]
    if values[-1].endswith("]"):
        return False
    if not values[-1] or key == "BSTAR":
        return True
    if not key.endswith(("Z_DOT", "_3")):
        return key.endswith(("GM", "MASS", "AREA")) and "[" in values[-2] + values[-1]
    first, second, last = (len(value.partition(".")[2]) for value in values[-3:])
    return first == second > max(last, 2)


def _xml_items(text: str, kind: str) -> Iterator[Item]:
    reader = _XmlReader(kind)
    # Entities can be declared nowhere else, so none is ever expanded or fetched.
    if (doctype := text.find("<!DOCTYPE")) >= 0:
        line = text.count("\n", 0, doctype) + 1
        raise InputError(
            f"line {line}: An {kind} file has no DOCTYPE, and entities are not expanded. Remove it."
        )
    # The declared encoding has been dealt with. Lines keep their numbers.
    text = re.sub(r"<\?xml[^>]*>", lambda found: "\n" * found[0].count("\n"), text)
    try:
        reader.parser.Parse(f"<file>{text}</file>", True)  # Joined files have several roots.
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise InputError(f"line {error.lineno}: The XML is broken ({cause}). {CUT_SHORT}") from None
    return iter(reader.items)


class _XmlReader:
    def __init__(self, kind: str) -> None:
        self.kind = kind
        self.leaf: dict[str, str] | None = None  # the attributes, until a child opens and closes
        self.items: list[Item] = []
        self.open: list[str] = []
        self.text: list[str] = []
        self.fields: dict[str, str] = {}
        self.start = 0
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler = self._enter
        self.parser.EndElementHandler = self._leave
        self.parser.CharacterDataHandler = self.text.append

    def _enter(self, tag: str, attributes: dict[str, str]) -> None:
        line, tag = self.parser.CurrentLineNumber, tag.rpartition(":")[2].upper()
        self.open.append(tag)
        self.text.clear()
        self.leaf = attributes
        if len(self.open) > _DEEPEST:
            raise InputError(f"line {line}: Elements nest too deeply. Give an {self.kind} file.")
        if self.kind not in self.open:  # A combined file may hold messages of other kinds.
            return
        units = attributes.get("units", "km")
        if self.kind == "OEM" and not units.lower().startswith("km"):
            raise InputError(f'line {line}: {tag} is in "{units}". An OEM file uses km and s.')
        if tag == self.kind:
            self.items.append(Item(line, version_key(tag), attributes.get("version", "")))
        elif tag == "SEGMENT":
            self.items.append(Item(line, SEGMENT, ""))
        elif tag in ("STATEVECTOR", "COVARIANCEMATRIX"):
            self.fields, self.start = {}, line

    def _leave(self, _: str) -> None:
        tag, value = self.open.pop(), " ".join("".join(self.text).split())
        parent = self.open[-1] if self.open else ""
        self.text.clear()
        leaf, self.leaf = self.leaf, None
        if self.kind not in self.open:
            return
        if self.kind != "OEM":
            if leaf is not None and value:
                key = f"{tag}_{leaf['parameter'].upper()}" if "parameter" in leaf else tag
                value += f" [{leaf['units']}]" if "units" in leaf else ""
                self.items.append(Item(self.parser.CurrentLineNumber, key, value))
        elif tag == "STATEVECTOR":
            extra = _ACCELERATIONS if self.fields.keys() & set(_ACCELERATIONS) else ()
            self._row(STATE, (*AXES, *extra))
        elif tag == "COVARIANCEMATRIX":
            self._row(COVARIANCE, TRIANGLE)
        elif tag in ("COMMENT", "COV_REF_FRAME") or parent in ("HEADER", "METADATA"):
            self.items.append(Item(self.parser.CurrentLineNumber, tag, value))
        elif parent in ("STATEVECTOR", "COVARIANCEMATRIX"):
            self.fields[tag] = value

    def _row(self, kind: str, numbers: tuple[str, ...]) -> None:
        for name in ("EPOCH", *numbers):
            count = len(self.fields.get(name, "").split())
            if count == 0 or (count > 1 and name != "EPOCH"):
                raise InputError(f"line {self.start}: This element needs one {name}. Mend it.")
        words = (self.fields[name] for name in ("EPOCH", *numbers))
        self.items.append(Item(self.start, kind, " ".join(words)))
