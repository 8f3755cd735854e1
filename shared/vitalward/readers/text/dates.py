"""A date, however it is spelt."""

import re
import warnings
from datetime import datetime, timedelta

import pandas as pd  # type: ignore[import-untyped]

from vitalward.readers.words import words_of

SPREADSHEET_DAY_ZERO = datetime.fromisoformat("1899-12-30")
SPREADSHEET_DAYS = (30_000, 60_000)  # 1982 to 2064
# How the months begin in the languages of Western Europe.
_MONTHS = {
    "Jan": "jan|ene|gen",
    "Feb": "feb|fev",
    "Mar": "mar|maer|maar|mrt|mrz",
    "Apr": "apr|avr|abr",
    "May": "ma[yijg]|mei",
    "Jun": "jun|juin|giu",
    "Jul": "jul|juil|lug",
    "Aug": "aug|aou|ago",
    "Sep": "se[pt]",
    "Oct": "o[ckut]t",
    "Nov": "nov",
    "Dec": "de[cz]|dic",
}


def midnight_of(date: str, *, day_first: bool) -> datetime | None:
    if re.fullmatch(r"\d{5}([.,]0+)?", date) and SPREADSHEET_DAYS[0] < int(date[:5]) < SPREADSHEET_DAYS[1]:
        return SPREADSHEET_DAY_ZERO + timedelta(days=int(date[:5]))
    date = re.sub(r"^(\d{4})(\d\d)(\d\d)(?:\.0)?$|^(\d{4})年(\d\d?)月(\d\d?)日", _with_dashes, date)
    if not re.search(r"\d\W+\w+\W+\d|\d\W+\d{4}|\d\w* (de )?\w+ (de )?\d{4}", date):
        return None  # without a year, pandas would take this one
    day, zone = re.fullmatch(r"(.*?)( (?:Z|UTC|GMT|[-+]\d\d:?\d\d))?", date).groups("")  # type: ignore[union-attr]
    day = re.sub(r"\b[^\W\d]+\b\.?", _month, day).strip(" ,")
    with warnings.catch_warnings(action="ignore"):  # pandas remarks on each format that it has to infer
        moment = pd.to_datetime(
            f"{day} 00:00{zone}", format="mixed", dayfirst=day_first and not re.match(r"\d{4}", day), errors="coerce"
        )
    return None if pd.isna(moment) else moment.to_pydatetime()


def sure_midnight(text: str) -> datetime | None:
    """Of a date with a year of four digits, unless its day and month could be swapped. Points put the day first."""
    date = re.sub(r"(?<=\d)T(?=$|[-+Z])|[ ,;\t]+", " ", text).strip()
    if len(date) > 60 or not re.search(r"(?<!\d)(19|20)\d\d(?!\d)", date):
        return None
    one, other = (midnight_of(date, day_first=order) for order in (True, False))
    return one if one == other or re.match(r"\d\d?\.", date) else None


def _with_dashes(date: re.Match[str]) -> str:
    return "-".join(filter(None, date.groups()))


def _month(word: re.Match[str]) -> str:
    """Any other word, such as a weekday, is dropped."""
    plain = words_of(word[0])
    is_weekday = plain in ("mardi", "martes", "martedi", "maandag")
    return next((month for month, start in _MONTHS.items() if re.match(start, plain) and not is_weekday), "")
