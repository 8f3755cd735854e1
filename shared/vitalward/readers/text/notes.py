"""What the lines above a table say of it: when it began, its rate, and the name and unit of a lone column."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from itertools import pairwise

from vitalward.readers.kinds import named_kinds
from vitalward.readers.text.dates import sure_midnight
from vitalward.readers.text.layout import split
from vitalward.readers.words import words_of

LONGEST_NOTE = 1000
_OF_THE_RATE = r"sampl\w*[ _]?(?:rate|freq\w*)|fs"
_STATED_RATE = re.compile(rf"\b(?:{_OF_THE_RATE})\b(?:\W*hz)?[\s\"':=,;)\]]*(\d+(?:\.\d+)?) ?(k?)", re.I)
_HERTZ = re.compile(r"(\d+(?:[.,]\d+)?) ?(k?)(?:hz|hertz|herc\w*|hercios?|гц|赫兹|ヘルツ)", re.I)
_OF_A_FILTER = r"filt|pass|notch|mains|band|cut"
_OF_ANOTHER_TIME = (
    r"birth|geb[uo]|naissance|nacim|nasci|fodel|\b(dob|born|end\w*|stop\w*|fin)\b|export|print|creat|generat|modif"
    r"|calib|build|version|firmware|dura|dauer|length|total|出生|生年月日"
)
_CLOCK = re.compile(r"(?<![\d:+-])(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?(?: ?([ap])m\b)?", re.I)


@dataclass(frozen=True)
class Notes:
    rate_hz: float | None
    day: datetime | None  # its midnight
    clock_s: float | None
    name: str
    unit: str

    def start(self, first_clock_s: float | None) -> datetime | None:
        """`first_clock_s` is what the table's own clock shows first: the time of day, or 0 if it counts from there."""
        clock_s = first_clock_s if first_clock_s and first_clock_s > 1 else self.clock_s
        return self.day + timedelta(seconds=clock_s) if self.day and clock_s is not None else None


def read_notes(lines: Sequence[str], delimiter: str) -> Notes:
    lines = [line[:LONGEST_NOTE].lstrip("#% ") for line in lines]
    entries = [(words_of(key), value) for key, value in _entries(lines, delimiter)]
    times = [(key, value) for key, value in entries if not re.search(_OF_ANOTHER_TIME, key)]
    dated = [(day, _clock_s(value)) for _, value in times if (day := sure_midnight(_CLOCK.sub("", value)))]
    day, clock_s = min(dated, key=lambda found: found[1] is None, default=(None, None))
    if clock_s is None:
        clocks_s = (_clock_s(value) for key, value in times if re.search(r"start|begin|\btime\b", key))
        clock_s = next((found for found in clocks_s if found is not None), None)
    names = (v for key, v in entries if re.search(r"\b(lead|channel|signal|sensor|type)\b", key))
    units = (value for key, value in entries if re.search(r"\bunits?\b", key) or value in ("uV", "mV"))
    name = next((name for name in names if any(named_kinds(words_of(name)))), "")
    return Notes(_rate_hz(lines, entries), day, clock_s, name, next(units, ""))


def _entries(lines: list[str], delimiter: str) -> Iterator[tuple[str, str]]:
    """A line holds a key and its value, or a row of keys stands over a row of values."""
    rows = [split(line, delimiter) if delimiter != " " else [] for line in lines]
    for keys, values in pairwise(rows):
        if len(keys) == len(values) > 2 and all(keys[:3]) and not re.search(r"\d", "".join(keys[:2])):
            yield from zip(keys, values, strict=True)
    for line in lines:
        if entry := re.match(r"\"?([^\W\d][^,;\t:=]*?)\"?\s*(?:[,;\t:=]+\s*|\s(?=\d))(.+)", line):
            yield entry[1], entry[2].strip(' ,;\t"')


def _clock_s(text: str) -> float | None:
    if not (clock := _CLOCK.search(text)):
        return None
    hours = int(clock[1]) % 12 + 12 * (clock[4].lower() == "p") if clock[4] else int(clock[1])
    return hours * 3600 + int(clock[2]) * 60 + float((clock[3] or "0").replace(",", "."))


def _rate_hz(lines: list[str], entries: list[tuple[str, str]]) -> float | None:
    """In a language that is not known, it is the only frequency that the notes give."""
    in_hertz = [(key, m) for key, v in entries if (m := _HERTZ.fullmatch(v)) and not re.search(_OF_A_FILTER, key)]
    stated = [match for key, match in in_hertz if re.search(_OF_THE_RATE, key)]
    stated += filter(None, map(_STATED_RATE.search, lines))
    stated += [match for _, match in in_hertz if len(in_hertz) == 1]
    return float(stated[0][1].replace(",", ".")) * (1000 if stated[0][2] else 1) or None if stated else None
