"""The four forms of an OMM file, each as the keywords of its element sets."""

import json
import re
from collections.abc import Iterator

from .._core import InputError
from .._core.columns import Row, read_columns
from ._ccsds_syntax import CUT_SHORT, SEGMENT, Item
from ._keywords import Keywords, messages

# What SGP4 takes, with the standard's units.
ELEMENTS = {
    "MEAN_MOTION": "rev/day",
    "ECCENTRICITY": "",
    **dict.fromkeys(("INCLINATION", "RA_OF_ASC_NODE", "ARG_OF_PERICENTER", "MEAN_ANOMALY"), "deg"),
    "BSTAR": "1/ER",
}
_OTHER_COLUMNS = (
    *("OBJECT_NAME", "OBJECT_ID", "NORAD_CAT_ID", "CENTER_NAME", "REF_FRAME", "TIME_SYSTEM"),
    *("MEAN_ELEMENT_THEORY", "EPHEMERIS_TYPE", "CLASSIFICATION_TYPE", "ELEMENT_SET_NO"),
    *("REV_AT_EPOCH", "MEAN_MOTION_DOT", "MEAN_MOTION_DDOT"),
)
_CCSDS = re.compile(r"(?im)^[^\w\n]*(CCSDS_OMM_VERS|EPOCH)\s*=|<(\?xml|(\w+:)?(omm|ndm)\b)")
_JSON = re.compile(r"(?m)^[^\S\n]*(\[\s*[{\]]|\{\s*\")")
_BETWEEN_OBJECTS = re.compile(r"[\s,\[\]]*")


def element_sets(text: str) -> list[Keywords]:
    if start := _JSON.search(text):
        groups = list(_json_objects(text, start.start()))
    elif _CCSDS.search(text):
        groups = [[item for item in own if item.key != SEGMENT] for own in messages(text, "OMM")]
    else:
        groups = [_row_items(row) for row in _csv_rows(text)]
    if not groups:
        last = text.rstrip().count("\n") + 1
        raise InputError(f"line {last}: It ends with no element set. Give an OMM file.")
    return [Keywords(group) for group in groups]


def _json_objects(text: str, place: int) -> Iterator[list[Item]]:
    """One at a time, so that each has its line. They may stand alone or in several arrays."""
    decoder = json.JSONDecoder(
        parse_float=str, parse_int=str, parse_constant=str, object_pairs_hook=tuple
    )
    line, counted, depth = 1, 0, 0
    while gap := _BETWEEN_OBJECTS.match(text, place):
        depth += gap[0].count("[") - gap[0].count("]")
        line, counted = line + text.count("\n", counted, gap.end()), gap.end()
        if not text.startswith("{", counted):
            break
        try:
            pairs, place = decoder.raw_decode(text, counted)
        except json.JSONDecodeError as error:
            comma = re.match(r"\d,\d", text[max(error.pos - 2, 0) : error.pos + 1])
            cause = "it has a decimal comma" if comma else error.msg.removesuffix(" at")
            raise InputError(
                f"line {error.lineno}: The JSON is broken ({cause}). {CUT_SHORT}"
            ) from None
        except RecursionError:
            raise InputError(f"line {line}: The JSON nests too deeply. Give an OMM file.") from None
        yield [
            Item(line, key.strip().upper(), " ".join(value.split()))
            for key, value in pairs
            if isinstance(value, str)
        ] or [Item(line, "COMMENT", "")]
    if depth:
        line = min(line, text.rstrip().count("\n") + 1)
        raise InputError(f"line {line}: The JSON is broken (its list is not closed). {CUT_SHORT}")


def _csv_rows(text: str) -> list[Row]:
    rows = read_columns(text, ("EPOCH", *ELEMENTS), _OTHER_COLUMNS) or []
    # A row starts with a name, so one that is cut early passes for a note.
    lines, taken = text.split("\n"), {row.line for row in rows}
    for number in range(min(taken, default=len(lines)) + 1, len(lines) + 1):
        line = lines[number - 1].strip()
        unfinished = number == len(lines) and line.strip(",;\t")
        dated = re.search(r"[,;\t]\W*\d{4}-\d", line)
        if number not in taken and not line.startswith("#") and (unfinished or dated):
            raise InputError(f"line {number}: The row is cut short. Fetch the file again.")
    return rows


def _row_items(row: Row) -> list[Item]:
    return [
        Item(
            row.line,
            key,
            repr(row.number(key)) if key in ELEMENTS and cell else " ".join(cell.split()),
        )
        for key, cell in row.cells.items()
    ]
