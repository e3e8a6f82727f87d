"""Which records of an orbit file belong to which object, whatever the file's format."""

import collections
import itertools
import re
from collections.abc import Hashable, Iterable, Sequence
from typing import NamedTuple

_ALPHA_5 = "ABCDEFGHJKLMNPQRSTUVWXYZ"  # for 10 to 33 ten-thousands; I and O look like digits
_NUMBER = re.compile(
    rf"(?:NORAD|SATCAT|SCC)?[\s_#:-]*(?:ID)?[\s#:]*([{_ALPHA_5}](?=\d{{4}}(?!\d)))?(\d{{1,9}})[UCS]?",
    re.ASCII,
)
_DESIGNATOR = re.compile(r"(?:19|20)?(\d\d)[ -]?(\d{3}) ?([A-Z]{1,3})", re.ASCII)
# What people write for an object that has no number yet.
_PLACEHOLDER = re.compile(r"|UNK(NOWN)?|NONE|N/?A|TB[AD]|[-?X]+|[01]|99\d{3}|(\d)\2{4,}|12345")
# What catalogues call an object until they know what it is.
_UNKNOWN = re.compile(r"|TBA\b.*|UNKNOWN|\d\d-\d{3}[A-Z]{1,3}")
_PIECE = re.compile(r"OBJECT [A-Z]{1,3}")


class Label(NamedTuple):
    """What a record says of its object. Any part may be empty."""

    name: str
    number: str
    designator: str = ""


class Record(NamedTuple):
    """A label, with a time and the content that `objects_in` compares between records."""

    label: Label
    time: float = 0.0
    content: Hashable = None


def identifier(text: str) -> str:
    """One spelling of a name, a catalogue number or an international designator.

    "A0123" and "100123" are one, and so are "1998-067A" and "98067A".
    """
    text = " ".join(text.upper().split())
    if number := _NUMBER.fullmatch(re.sub(r"(?<=\d)[, ](?=\d{3}\b)|\.0$", "", text)):
        return str(int(number[2]) + (10_000 * (10 + _ALPHA_5.index(number[1])) if number[1] else 0))
    designator = _DESIGNATOR.fullmatch(text)
    return "{}-{}{}".format(*designator.groups()) if designator else text


def is_placeholder(number: str) -> bool:
    """Whether a number or an ID may well stand for more than one object."""
    return bool(_PLACEHOLDER.fullmatch(identifier(number)))


def proper_names(names: Iterable[str]) -> set[str]:
    """The distinct names, without those that a catalogue gives an object before it knows it."""
    names = set(map(identifier, names))
    pieces = set(filter(_PIECE.fullmatch, names))
    names = {name for name in names if not _UNKNOWN.fullmatch(name)}
    return names - pieces if len(pieces) == 1 else names


def objects_in(records: Sequence[Record], *, renames: bool = False) -> list[list[int]]:
    """The places of each object's records, in the order of the file.

    Records with different numbers are never one object. Nor are those with different names,
    unless the format has `renames`: then names that follow one another in time, under a number
    that is no placeholder, are one object's history.
    """
    by_label = collections.defaultdict(list)
    for place, record in enumerate(records):
        by_label[record.label].append(place)
    numbers: dict[str, dict[tuple[str, str], list[int]]] = collections.defaultdict(dict)
    for (name, number, designator), places in by_label.items():
        key = (
            (name if is_placeholder(number) else " ".join(name.upper().split())),
            identifier(designator),
        )
        numbers[identifier(number)].setdefault(key, []).extend(places)
    objects: list[list[int]] = []
    for number, parts in numbers.items():
        if len(parts) > 1 and renames and _one_history(number, parts, records):
            objects.append(sorted(itertools.chain(*parts.values())))
        else:
            objects += map(sorted, parts.values())
    return sorted(objects)


def _one_history(
    number: str, parts: dict[tuple[str, str], list[int]], records: Sequence[Record]
) -> bool:
    names = {name for name, _ in parts if name}
    designators = {designator for _, designator in parts if designator}
    if is_placeholder(number):
        return len(names) <= 1 and len(designators) <= 1 and _in_turn(parts.values(), records)
    if len(names) <= 1:  # Catalogues do correct a designator.
        return True
    # Two names for two pieces of one launch are two craft, whatever the number says.
    proper = proper_names(names)
    pieces = {designator for name, designator in parts if designator and identifier(name) in proper}
    if len(pieces) > 1 and len(proper) > 1:
        return False
    by_name = [[p for key in parts if key[0] == name for p in parts[key]] for name in names]
    return _in_turn(by_name, records)


def _in_turn(parts: Iterable[list[int]], records: Sequence[Record]) -> bool:
    """Whether each part ends before the next begins, or with the same record."""
    ends = sorted(
        (min(own, key=lambda r: r.time)[1:], max(own, key=lambda r: r.time)[1:])
        for own in ([records[place] for place in places] for places in parts)
    )
    return all(
        last[0] < first[0] or last == first for (_, last), (first, _) in itertools.pairwise(ends)
    )
