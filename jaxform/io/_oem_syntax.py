"""The two forms of an OEM file, keyword-value text and XML, as one stream of items."""

import re
from collections.abc import Iterator
from typing import NamedTuple
from xml.parsers import expat

from .._core import InputError

# Items that are not keywords of the format.
SEGMENT, STATE, COVARIANCE = "<segment>", "<state>", "<covariance>"

_AXES = ("X", "Y", "Z", "X_DOT", "Y_DOT", "Z_DOT")
_ACCELERATIONS = ("X_DDOT", "Y_DDOT", "Z_DDOT")
_TRIANGLE = tuple(f"C{row}_{column}" for n, row in enumerate(_AXES) for column in _AXES[: n + 1])
_CUT_SHORT = "The file is cut short or damaged: fetch it again."
_DEEPEST = 12


class Item(NamedTuple):
    """A keyword and its value. A state's value is its date and numbers, apart by spaces.

    A covariance is a date and 21 numbers. It follows its `COV_REF_FRAME`, if it has one.
    """

    line: int
    key: str
    value: str


def items(text: str) -> Iterator[Item]:
    return _xml_items(text) if text.lstrip().startswith("<") else _text_items(text)


def _text_items(text: str) -> Iterator[Item]:
    block, matrix = "", [""]
    lines = text.replace("\xa0", " ").split("\n")
    last = 0
    for number, line in enumerate(lines, start=1):
        line = line.strip()
        if not line:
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
                raise InputError(f"line {number}: A covariance needs 21 numbers. {_CUT_SHORT}")
            block, matrix = (block, [value.strip()]) if equals else ("", [""])
        elif equals:
            yield Item(number, key, value.strip())
        elif block == "COVARIANCE":
            matrix += line.split()
            if len(matrix) > len(_TRIANGLE):
                yield Item(number, COVARIANCE, " ".join(matrix))
                matrix = [""]
        elif block:
            raise InputError(f"line {number}: Expected KEYWORD = value, or META_STOP. {_CUT_SHORT}")
        else:
            if number == len(lines) and _ends_within_a_number(lines):
                raise InputError(
                    f"line {number}: The file ends within a number. Fetch it again or, if it is "
                    "whole, end this line with a line break."
                )
            yield Item(number, STATE, line)
    if block:
        raise InputError(f"line {last}: {block}_STOP is missing. {_CUT_SHORT}")


def _ends_within_a_number(lines: list[str]) -> bool:
    """Whether the last number has fewer characters after its point than any like it."""
    rows = [line.split() for line in lines[-100:]]
    alike = [word for row in rows if len(row) == len(rows[-1]) >= 7 for word in row[-3:]]
    lengths = [len(word.partition(".")[2]) for word in alike]
    return lines[-1][-1] != " " and len(lengths) > 1 and lengths[-1] < min(lengths[:-1])


def _xml_items(text: str) -> Iterator[Item]:
    reader = _XmlReader()
    # The declared encoding has been dealt with. Lines keep their numbers.
    text = re.sub(r"\A(\s*)<\?xml[^>]*>", lambda found: "\n" * found[0].count("\n"), text)
    try:
        reader.parser.Parse(text, True)
    except expat.ExpatError as error:
        cause = expat.ErrorString(error.code)
        raise InputError(
            f"line {error.lineno}: The XML is broken ({cause}). {_CUT_SHORT}"
        ) from None
    return iter(reader.items)


class _XmlReader:
    def __init__(self) -> None:
        self.items: list[Item] = []
        self.open: list[str] = []
        self.text: list[str] = []
        self.fields: dict[str, str] = {}
        self.start = 0
        self.parser = expat.ParserCreate()
        self.parser.StartDoctypeDeclHandler = self._refuse_doctype
        self.parser.StartElementHandler = self._enter
        self.parser.EndElementHandler = self._leave
        self.parser.CharacterDataHandler = self.text.append

    def _refuse_doctype(self, *_: object) -> None:
        """Entities can be declared nowhere else, so none is ever expanded or fetched."""
        raise InputError(
            f"line {self.parser.CurrentLineNumber}: An OEM file has no DOCTYPE, and entities are "
            "not expanded. Remove it."
        )

    def _enter(self, tag: str, attributes: dict[str, str]) -> None:
        line, tag = self.parser.CurrentLineNumber, tag.rpartition(":")[2].upper()
        self.open.append(tag)
        self.text.clear()
        if len(self.open) > _DEEPEST:
            raise InputError(f"line {line}: Elements nest too deeply. Give an OEM file.")
        units = attributes.get("units", "km")
        if not units.lower().startswith("km"):
            raise InputError(f'line {line}: {tag} is in "{units}". An OEM file uses km and s.')
        if tag == "OEM":
            self.items.append(Item(line, "CCSDS_OEM_VERS", attributes.get("version", "")))
        elif tag == "SEGMENT":
            self.items.append(Item(line, SEGMENT, ""))
        elif tag in ("STATEVECTOR", "COVARIANCEMATRIX"):
            self.fields, self.start = {}, line

    def _leave(self, _: str) -> None:
        tag, value = self.open.pop(), " ".join("".join(self.text).split())
        parent = self.open[-1] if self.open else ""
        self.text.clear()
        if tag == "STATEVECTOR":
            extra = _ACCELERATIONS if self.fields.keys() & set(_ACCELERATIONS) else ()
            self._row(STATE, (*_AXES, *extra))
        elif tag == "COVARIANCEMATRIX":
            self._row(COVARIANCE, _TRIANGLE)
        elif tag in ("COMMENT", "COV_REF_FRAME") or parent in ("HEADER", "METADATA"):
            self.items.append(Item(self.parser.CurrentLineNumber, tag, value))
        elif parent in ("STATEVECTOR", "COVARIANCEMATRIX"):
            self.fields[tag] = value.replace(" ", "T") if tag == "EPOCH" else value

    def _row(self, kind: str, numbers: tuple[str, ...]) -> None:
        for name in ("EPOCH", *numbers):
            if len(self.fields.get(name, "").split()) != 1:
                raise InputError(f"line {self.start}: This element needs one {name}. Mend it.")
        words = (self.fields[name] for name in ("EPOCH", *numbers))
        self.items.append(Item(self.start, kind, " ".join(words)))
