"""Numbers and times as spreadsheets and loggers write them. Errors are ValueErrors."""

import math
import re
from datetime import datetime, timedelta, timezone
from decimal import Decimal

NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}

_MISSING = {"", "-", "--", "na", "n/a", "#n/a", "null", "none", "ovf"}
_UNITS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "us": "[uµμ]s|[uµμ]secs?|micros|microseconds?",
    "ns": "ns|nsecs?|nanos|nanosecs?|nanoseconds?",
}
_TIME_WORDS = {"time", "timestamp", "stamp", "datetime", "date", "elapsed", "clock", "epoch", "utc"}
_TIME_WORDS |= {"zeit", "zeitstempel", "temps", "tiempo", "tempo", "tijd", "uptime", "walltime"}
_NUMBER = re.compile(r"[-+−]?([.,]?\d[\d.,]*([eE][-+]?\d+)?|nan|inf(inity)?)", re.IGNORECASE)
_COMMA = re.compile(r"[-+−]?\d*,\d+([eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2},\d{3}")
_CLOCK = re.compile(
    r"(?:(\d{4})[-/.](\d\d?)[-/.](\d\d?)[T /_]|(\d+) days?,? )?"
    r"(\d+):(\d\d)(?::(\d\d))?(?:[.,:](\d+))?\s*(?:Z|UTC|([-+])(\d\d):?(\d\d)?)?"
)
DATE = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{1,4}")
_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)


class AmbiguousError(ValueError):
    """A cell has two readings. Skipping it would hide that the others may be misread."""


def words(name: str) -> list[str]:
    """Return the lower-case words of a column's name."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def unit_of(word: str) -> str:
    """Return the unit of time that a word names, or nothing."""
    word = word.strip("()[] ").lower()
    return next((unit for unit, pattern in _UNITS.items() if re.fullmatch(pattern, word)), "")


def is_time_name(name: str) -> bool:
    """Return whether a name could be that of a time."""
    parts = words(name[:200])
    rest = [word for word in parts if not unit_of(word)]
    return (
        bool(_TIME_WORDS.intersection(parts))
        or rest == ["t"]
        or (not rest and len("".join(parts)) > 2)
    )


def is_clock(cell: str) -> bool:
    """Return whether a cell is a date and time, a time of day or a duration."""
    return bool(_CLOCK.fullmatch(cell.strip()))


def is_number(cell: str) -> bool:
    """Return whether a cell looks like a number."""
    return bool(_NUMBER.fullmatch(cell.strip()))


def is_value(cell: str) -> bool:
    """Return whether a cell is data rather than a word."""
    text = cell.strip()
    return (
        is_number(text.lstrip("[(").rstrip("])").partition(", ")[0])
        or is_clock(text)
        or bool(DATE.match(text))
    )


class Cells:
    """Reads cells in the style that a file's first rows show."""

    def __init__(self, first: list[str], delimiter: str) -> None:
        commas = [cell for cell in first if "," in cell and _COMMA.fullmatch(cell.strip())]
        # 1,234 alone could be a thousand, unless semicolons show a decimal-comma locale.
        sure = delimiter == ";" or not all(map(_THOUSANDS.fullmatch, map(str.strip, commas)))
        self.decimal_comma = bool(commas) and sure

    def number(self, cell: str) -> float:
        """Return a cell's value, or NaN if it is blank."""
        text = self._plain(cell)
        if text.lower() in _MISSING:
            return math.nan
        try:
            return float(text)
        except ValueError:
            raise ValueError(f"{cell[:40]!r} is not a number") from None

    def time(self, cell: str, unit: int) -> int:
        """Return a time in nanoseconds, exactly. `unit` is a plain number's."""
        try:
            value = float(cell) * unit
            if abs(value) < 1e15 and not self.decimal_comma:
                return round(value)
        except ValueError:
            if not is_number(cell) or DATE.fullmatch(cell.strip()):
                return _clock_time(cell.strip())
        try:
            return round(Decimal(self._plain(cell)) * unit)
        except (ArithmeticError, ValueError) as error:
            if isinstance(error, AmbiguousError):
                raise
            raise ValueError(f"the time {cell[:40]!r} is not a finite number") from None

    def _plain(self, cell: str) -> str:
        text = cell.strip().replace("−", "-")
        if ("." if self.decimal_comma else ",") in text and re.fullmatch(r"[-+\d.,eE]+", text):
            raise AmbiguousError(
                f"{cell[:40]!r} is ambiguous: use one decimal mark throughout, without thousands "
                "separators"
            )
        return text.replace(",", ".")


def _clock_time(text: str) -> int:
    match = _CLOCK.fullmatch(text)
    if match is None:
        raise ValueError(
            f"the time {text[:40]!r} is neither a number with the file's decimal mark nor a "
            "year-first date such as 2026-01-31T12:00:00.250"
        )
    year, month, day, days, *clock = (int(part or 0) for part in match.groups()[:7])
    # Two fields with a fraction are minutes and seconds.
    hour, minute, second = (0, *clock[:2]) if match[8] and not match[7] else clock
    offset = timedelta(hours=int(match[10] or 0), minutes=int(match[11] or 0))
    zone = timezone(-offset if match[9] == "-" else offset)
    start = (datetime(year, month, day, tzinfo=zone) - _EPOCH).total_seconds() if year else 0
    seconds = int(start) + ((days * 24 + hour) * 60 + minute) * 60 + second
    return seconds * 10**9 + int((match[8] or "").ljust(9, "0")[:9])
