"""Numbers and times as spreadsheets and loggers write them. Errors are ValueErrors."""

import math
import re
from datetime import datetime, timedelta, timezone
from decimal import Decimal

_MISSING = {"", "-", "--", "na", "n/a", "#n/a", "null", "none"}
_NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
_COMMA = re.compile(r"[-+−]?\d*,\d+([eE][-+]?\d+)?")
_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2},\d{3}")
_ISO = re.compile(
    r"(\d{4})-(\d\d)-(\d\d)[T ](\d\d):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?"
    r"\s*(?:Z|UTC|([-+])(\d\d):?(\d\d)?)?"
)
_EPOCH = datetime(1970, 1, 1, tzinfo=timezone.utc)


class Cells:
    """Reads cells in the style that a file's first rows show."""

    def __init__(self, first: list[str], delimiter: str) -> None:
        commas = [cell for cell in map(str.strip, first) if _COMMA.fullmatch(cell)]
        # 1,234 alone could be a thousand, unless semicolons show a decimal-comma locale.
        sure = delimiter == ";" or not all(map(_THOUSANDS.fullmatch, commas))
        self.decimal_comma = bool(commas) and sure
        self._unit = 0

    def number(self, cell: str) -> float:
        """Return a cell's value, or NaN if it is blank."""
        text = self._plain(cell)
        if text.lower() in _MISSING:
            return math.nan
        try:
            return float(text)
        except ValueError:
            raise ValueError(f"{cell[:40]!r} is not a number") from None

    def set_time_unit(self, first: list[str], unit: str) -> None:
        """Take the stated unit, or else the one that the first times leave no doubt about."""
        self._unit = _NANOSECONDS[unit or "s"]
        if unit or not first or _ISO.fullmatch(first[0].strip()):
            return
        times = sorted(self.time(cell, check=False) / 1e9 for cell in first)
        middle, step = times[len(times) // 2], (times[-1] - times[0]) / len(times)
        steps = sorted(b - a for a, b in zip(times, times[1:], strict=False)) or [step]
        if middle >= 1e17:
            self._unit = 1
        elif middle >= 1e10 or steps[len(steps) // 2] > 3600:
            raise ValueError(
                f"times such as {first[-1]!r} are too large for seconds. Give --time-unit, or name "
                "the column time_ms, time_us or time_ns"
            )

    def time(self, cell: str, *, check: bool = True) -> int:
        """Return a time in nanoseconds, exactly."""
        try:
            text = self._plain(cell)
            value = float(text)
            stamp = round(
                value * self._unit if abs(value * self._unit) < 1e15 else Decimal(text) * self._unit
            )
        except (ValueError, ArithmeticError):
            stamp = _iso_time(cell.strip())
        if check and not abs(stamp) < 2**62:
            raise ValueError(f"the time {cell[:40]!r} is out of range")
        return stamp

    def _plain(self, cell: str) -> str:
        text = cell.strip().replace("−", "-")
        if ("." if self.decimal_comma else ",") in text and re.fullmatch(r"[-+\d.,eE]+", text):
            raise ValueError(
                f"{cell[:40]!r} is ambiguous: use one decimal mark throughout, without thousands "
                "separators"
            )
        return text.replace(",", ".")


def _iso_time(text: str) -> int:
    match = _ISO.fullmatch(text)
    if match is None:
        raise ValueError(
            f"the time {text[:40]!r} is neither a number with the file's decimal mark nor an ISO "
            "date such as 2026-01-31T12:00:00.250"
        )
    year, month, day, hour, minute, second = (int(part or 0) for part in match.groups()[:6])
    offset = timedelta(hours=int(match[9] or 0), minutes=int(match[10] or 0))
    zone = timezone(-offset if match[8] == "-" else offset)
    seconds = (
        datetime(year, month, day, hour, minute, second, tzinfo=zone) - _EPOCH
    ).total_seconds()
    return int(seconds) * 10**9 + int((match[7] or "").ljust(9, "0")[:9])
