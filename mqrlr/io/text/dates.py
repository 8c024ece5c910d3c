"""Text to wall-clock times.

Arrow cuts each cell into a date, a time of day and a remainder. Ten years hold only a few
thousand distinct dates and times of day, so plain Python can afford to parse those with care.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from mqrlr.core.errors import InputError
from mqrlr.core.numerics.arrays import Floats
from mqrlr.core.text.names import plain
from mqrlr.io.text.cells import TEXT, distinct_rows, first_of, is_match, rewrite

DAY_SECONDS = 86_400
HOUR_SECONDS = 3_600

#: The start of a cell that probably is a date, with or without a weekday in front.
DATE = (
    r"['=\"]*(?:[^\d\s]{2,12} |\d\d?:[\d:]+,? )?"
    r"(?:\d{1,4}[-/.年] ?\d\d?[-/.月] ?\d{1,4}(?:[^\d.,]|, |\. |$)"
    r"|\d\d? \d\d? \d{4}|\d{4} \d\d \d\d|\d{8}[T _:-]\d"
    r"|\d{1,4}[^\d:]{0,6}[^\d\s:.,/-]{3}[^\d:]{0,14}\d\d|[^\d\s]{3,10}[ /-]\d\d?[^\d:]{1,4}\d\d)"
)
#: Compact stamps, epoch numbers and Excel's day counts.
NUMERIC_STAMP = r"(?:\d{8,19}|[2-6]\d{4})(?:[.,]\d+)?$"
STAMP = f"{DATE}.*|{NUMERIC_STAMP}"

#: What most files have, and what needs none of the rewriting below.
_ISO = r"[12]\d{3}-(?:0[1-9]|1[0-2])-[0-3]\d[ t]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:z|[+-][\d:]+)?"
_PARTS = (
    r"^(?P<date>.*?)(?:[ t_,:@-]+"
    r"(?P<clock>\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[ap]\.? ?m\b\.?)?)(?P<rest>.*))?$"
)
_YEAR_LAST = r"^([a-z ]+ \d\d?)( \d\d:[\d:]+(?: [a-z]+)?) (\d{4})$"
_CLOCK_FIRST = r"^(\d\d?:[\d:]+),? (\d+[-/. ]\w+[-/. ]\d+)$"
_WHOLE_DATE = r"(\d{8}|\d+[-/. ]\w+[-/. ]\d+\.?|\w+ \d\d?, \d{4})"
#: Rewrites of the times of day that have no colon. A bare hour gets two digits of minutes.
_CLOCK_SPELLINGS = (
    (r"^(\d{8})[t _:-]?(\d\d)(\d\d)(\d\d)([^\d:].*)?$", r"\1 \2:\3:\4\5"),
    (r"^(\d{8})[t _:-]?(\d\d)(\d\d)([^\d:].*)?$", r"\1 \2:\3\4"),
    (r"^(\d{8})(\d\d)$", r"\1 \2:00"),
    (rf"^{_WHOLE_DATE},?[ t_-](\d\d?)[._-](\d\d)[._-](\d\d)$", r"\1 \2:\3:\4"),
    (rf"^{_WHOLE_DATE},?[ t_](\d\d?)[.h]?(\d\d)( .*|z)?$", r"\1 \2:\3\4"),
    (rf"^{_WHOLE_DATE},?[ t_](?:he? ?)?(\d\d?) ?- ?\d\d?$", r"\1 \2:00 - 0:00"),
    (rf"^{_WHOLE_DATE},?[ t_](?:he? ?)?(\d\d?)h?([^\d:].*)?$", r"\1 \2:00\3"),
)
_HOUR_SIGN = "[時时點点시]"
#: The two passes of the hour that autumn repeats, which the order of the rows tells apart too.
_LETTERED_HOUR = r"(^|[ tT])(\d\d?)[abAB](:\d\d)"
_HOUR_WORDS = (
    (_LETTERED_HOUR, r"\1\2\3"),
    (r"([日일])(\d)", r"\1 \2"),
    (rf"(\d) ?{_HOUR_SIGN} ?(\d)[分분]", r"\1:0\2"),
    (rf"(\d) ?{_HOUR_SIGN} ?(\d\d)[分분]?", r"\1:\2"),
    (rf"(\d) ?(?:{_HOUR_SIGN}台?| [uU]hr)", r"\1:00"),
    ("[~\u301c]", "-"),
)
_EXCEL_DAYS_BEFORE_1970 = 25_569
#: How month names begin in the Latin-script languages of Europe and the Americas.
_MONTHS = (
    "jan ene gen sty oca tammi ian",
    "feb fev lut sub helmi",
    "mar mrz mrt maa maer",
    "apr avr abr kwi nis huhti",
    "may mai mag mei maj touko",
    "jun juin giu cze haz kesa iun",
    "jul juil lug lip tem heina iul",
    "aug aou ago sie agu elo",
    "sep set wrz eyl syys",
    "oct okt ott out paz eki loka",
    "nov lis kas marras noi",
    "dec dez dic des gru ara joulu",
)
_MONTH_BY_PREFIX = {
    prefix: month for month, prefixes in enumerate(_MONTHS, 1) for prefix in prefixes.split()
}
_FILLER = re.compile(
    r"st|nd|rd|th|er|de|of|at|um|klo?|[年月日]|(mon|tue|wed|thu|fri|sat|sun|lun|mar|mer|mie|jeu|jue"
    r"|ven|vie|sam|sab|dim|dom|die|mit|don|fre|son)\w*|mo|di|mi|do|fr|sa|so"
)
_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


@dataclass(frozen=True, eq=False)
class WallClock:
    """Times as written, before any zone is applied. NaN where a cell is not a time."""

    #: Seconds from 1970 to the midnight that begins each date.
    midnight: Floats
    #: Seconds since that midnight; 24:00 is 86,400.
    clock: Floats
    #: What follows the time of day, in lower case: a zone, the end of an interval, or "".
    rest: pd.Series
    #: Whether the dates exist in several orders, of which the likeliest was taken.
    is_order_guessed: bool = False


def parse_times(cells: pd.Series, date_order: str | None, notes: list[str]) -> WallClock:
    if len(cells) > 1000 and (repeated := distinct_rows(cells)):  # As in a table of sites.
        once, place = parse_times(cells.iloc[repeated[0]], date_order, notes), repeated[1]
        rest = once.rest.iloc[place].set_axis(cells.index)
        return WallClock(once.midnight[place], once.clock[place], rest, once.is_order_guessed)
    text = _tidy(cells)
    if _are_counts(text):
        return _from_counts(text)
    dates, clocks, rest = _split(text)
    midnights, is_order_guessed = _midnights(dates, date_order, notes)
    return WallClock(midnights, _each_distinct(clocks, _seconds), rest, is_order_guessed)


def share_of_dates(cells: pd.Series) -> float:
    """The share of cells that spell out a date in some order. Epoch numbers do not count."""
    if is_match(cells, _ISO).all():
        return 1.0
    dates = _split(_tidy(cells))[0]
    return float(_each_distinct(dates, lambda text: bool(possible_days(text))).mean())


def have_clocks(cells: pd.Series) -> bool:
    """Whether any of these times is not a midnight, which is how spreadsheets write a bare date."""
    text = _tidy(cells)
    if _are_counts(text):
        return bool((_from_counts(text).clock > 0).any())
    return bool((_each_distinct(_split(text)[1], _seconds) > 0).any())


def _tidy(cells: pd.Series) -> pd.Series:
    if is_match(cells, _ISO).all():
        return cells.str.lower()
    untidy = is_match(cells, r".*(?:[^ -~]|  |['=\"]).*|\d+\.0+")
    rules = (r"\s+", " "), ("['=\"]", ""), (r"^(\d+)\.0+$", r"\1")
    return with_plain_clocks(rewrite(cells, untidy, rules).str.lower())


def with_plain_clocks(cells: pd.Series) -> pd.Series:
    """With "9時30分", "9시", "9 Uhr" and "2A:00" written as 9:30, 9:00 and 2:00."""
    unusual = is_match(cells, rf".*(?:{_HOUR_SIGN}|^\d\d? uhr|\d[ab]:).*")
    return rewrite(cells, unusual, _HOUR_WORDS)


def is_same_clock(first: Floats, second: Floats) -> bool:
    """Whether two columns of seconds differ only by an offset, which summer time may change."""
    known = ~np.isnan(first + second)
    offset = (second - first)[known][np.argsort(second[known], kind="stable")]
    if not offset.size:
        return False
    clock_changes = 2 * (np.ptp(first[known]) / (365 * DAY_SECONDS) + 1)
    return bool(
        np.ptp(offset) <= HOUR_SECONDS and np.count_nonzero(np.diff(offset)) <= clock_changes
    )


def _are_counts(text: pd.Series) -> bool:
    compact = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d(?:\d\d){0,3}"
    return bool(is_match(text, NUMERIC_STAMP).mean() > 0.5 > is_match(text, compact).mean())


def _split(text: pd.Series) -> tuple[pd.Series, pd.Series, pd.Series]:
    """The date, the time of day, and what follows it."""
    if not is_match(text, _ISO).all():
        text = rewrite(text, ~is_match(text, r"(?:[^+]*\D)?\d\d?:.*"), _CLOCK_SPELLINGS)
        for shape, date_first in ((_YEAR_LAST, r"\1 \3\2"), (_CLOCK_FIRST, r"\2 \1")):
            text = rewrite(text, is_match(text, shape), [(shape, date_first)])
    parts = pc.extract_regex(pa.array(text), _PARTS)
    dates, clocks, rest = (
        pd.Series(pd.array(pc.struct_field(parts, part), dtype=TEXT), index=text.index)
        for part in ("date", "clock", "rest")
    )
    return dates, clocks, rest.str.strip()


def _each_distinct(cells: pd.Series, parse: Callable[[str], float]) -> Floats:
    codes, distinct = pd.factorize(cells)
    return np.array([parse(text) for text in distinct], dtype=np.float64)[codes]


def _from_counts(text: pd.Series) -> WallClock:
    """Excel's days, or seconds to nanoseconds since 1970: their sizes do not overlap."""
    numbers = pd.to_numeric(text.str.replace(",", "."), errors="coerce")
    counts = numbers.to_numpy(dtype=np.float64, na_value=np.nan)
    typical = np.nanmedian(counts)
    if typical < 1e5:
        # Five decimals of a day, a common export, are only good to a second.
        seconds, zone = (counts - _EXCEL_DAYS_BEFORE_1970) * DAY_SECONDS, ""
        minutes = np.round(seconds / 60) * 60
        seconds = minutes if np.nanmax(np.abs(seconds - minutes)) < 5 else seconds
    else:
        seconds, zone = counts / 1000 ** round(np.log10(typical / 1e9) / 3), "z"
    seconds = np.where(np.abs(seconds) < 2e11, np.round(seconds), np.nan)
    midnight, clock = np.divmod(seconds, DAY_SECONDS)
    return WallClock(midnight * DAY_SECONDS, clock, pd.Series(zone, index=text.index, dtype=TEXT))


def _seconds(clock: str) -> float:
    if not clock:
        return 0.0  # Spreadsheets leave midnight out.
    fields = [float(x.replace(",", ".")) for x in re.findall(r"\d+(?:[.,]\d+)?", clock)]
    hour, minute, second = [*fields, 0.0][:3]
    if "m" in clock and hour <= 12:
        hour = hour % 12 + (12 if "p" in clock else 0)
    if hour > 25 or minute >= (60 if hour < 24 else 1) or second > 60:
        return np.nan
    return hour * HOUR_SECONDS + minute * 60 + round(second)


def possible_days(text: str) -> set[float]:
    """The midnights that a date can mean, in any order. Empty if it is no date."""
    fields = _fields(text)
    return {day for order in _ORDERS if np.isfinite(day := _midnight(fields, order))}


def _midnights(dates: pd.Series, stated: str | None, notes: list[str]) -> tuple[Floats, bool]:
    """One order for the whole column, and whether it was guessed among several that fit."""
    codes, distinct = pd.factorize(dates)
    fields = [_fields(text) for text in distinct]
    readings = {
        order: np.array([_midnight(field, order) for field in fields], dtype=np.float64)
        for order in ([stated] if stated else _ORDERS)
    }
    fewest = min(np.isnan(days).sum() for days in readings.values())
    # Orders that give the same days are one reading, under the name of the first.
    alike = {x.tobytes(): order for order, x in reversed(readings.items())}.values()
    possible = {k: x for k, x in readings.items() if k in alike and np.isnan(x).sum() == fewest}
    first, *others = possible.values()
    if not others:
        _check_not_half_converted(dates, first[codes])
        return first[codes], False

    # Hourly data runs from day to day; a wrong order makes it leap by months or years.
    steps = {
        order: np.sum(np.diff(np.unique(days)) == DAY_SECONDS) for order, days in possible.items()
    }
    best, runner_up = sorted(steps, key=steps.__getitem__, reverse=True)[:2]
    example = first_of(dates, (np.nan_to_num(first) != np.nan_to_num(others[0]))[codes])
    if steps[best] <= 2 * steps[runner_up]:
        raise InputError(
            f"The date {example} could be {' or '.join(_ORDERS[order] for order in possible)}. "
            f"Say which: {' or '.join(f'--date-order {order}' for order in possible)}."
        )
    notes.append(
        f"Dates such as {example} were read {_ORDERS[best]}, the order that makes the days "
        "consecutive. --date-order overrides that."
    )
    return possible[best][codes], True


def _check_not_half_converted(dates: pd.Series, midnights: Floats) -> None:
    """A spreadsheet in the wrong locale swaps day and month where it can, and keeps the rest."""
    converted = is_match(dates, r"\d{4}-\d\d-\d\d")
    kept = ~converted & ~np.isnan(midnights)
    if converted.any() and kept.any():
        day = pd.DatetimeIndex(midnights.astype("datetime64[s]")).day.to_numpy()
        leaps = np.diff(np.unique(midnights[converted])) >= 28 * DAY_SECONDS
        if (day[converted] <= 12).all() and (day[kept] > 12).all() and leaps.any():
            raise InputError(
                f"Dates such as {first_of(dates, converted)} seem to have had day and month "
                f"swapped by a spreadsheet, unlike {first_of(dates, kept)}. Export it anew."
            )


def _fields(text: str) -> tuple[list[str], int | None]:
    """A date's groups of digits, and its month if that is a name. No digits if it is no date."""
    digits = re.findall("[0-9]+", text)
    if len(digits) == 1 and len(digits[0]) == 8:
        digits = [text[:4], text[4:6], text[6:]] if text.isdigit() else []
    month = None
    # Backwards, because a weekday comes first and "mar" can be a Tuesday.
    for word in reversed(re.findall(r"[^\W\d]+", plain(text))):
        prefixes = (word[:length] for length in range(6, 2, -1))
        named = next((_MONTH_BY_PREFIX[x] for x in prefixes if x in _MONTH_BY_PREFIX), None)
        if named and month is None and len(digits) == 2:
            month = named
        elif not _FILLER.fullmatch(word):
            return [], None
    return digits, month


def _midnight(fields: tuple[list[str], int | None], order: str) -> float:
    digits, month = fields
    if len(digits) + (month is not None) != 3:
        return np.nan
    if len(digits[0]) == 4:
        order = "ymd"
    if month is not None:
        # A named month leaves only the day and the year to order.
        order = order.replace("mdy", "dmy")
        digits = [digits[0], str(month), digits[1]]
    written = dict(zip(order, digits, strict=True))
    if len(written["y"]) not in (2, 4) or len(written["d"]) > 2 or len(written["m"]) > 2:
        return np.nan
    year, month, day = (int(written[part]) for part in "ymd")
    if len(written["y"]) == 2:
        year += 1900 if year >= 70 else 2000
    try:
        return (date(year, month, day) - date(1970, 1, 1)).days * DAY_SECONDS
    except ValueError:
        return np.nan
