"""A receiver's NMEA log: its RMC sentences, which are the ones that have a date."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from datetime import datetime, timezone
from functools import partial, reduce
from operator import xor
from pathlib import Path

from iwakf_ros.localization.contents import Measured
from iwakf_ros.parameters.schema import InputError
from iwakf_ros.recordings.drive import Message, Stream

_SENTENCE = re.compile(rb"\$(G[A-Z]{4},[ -)+-~]*)\*([0-9A-Fa-f]{2})")


def streams(path: Path) -> list[Stream]:
    """Return the file's stream, if it is such a file."""
    with path.open("rb") as file:
        if not (found := _SENTENCE.findall(file.read(20_000))):
            return []
    if not any(body[2:5] == b"RMC" for body, _ in found):
        raise InputError(f"{path} is an NMEA log without RMC sentences, so its date is unknown")
    return [Stream(path.stem, "gps", partial(_fixes, path))]


def _fixes(path: Path, events: Counter[str]) -> Iterator[Message]:
    with path.open("rb") as file:
        for match in filter(None, map(_SENTENCE.search, file)):
            if match[1][2:5] != b"RMC":
                continue
            try:
                _, time, status, north, ns, east, ew, _, _, date, *_ = match[1].decode().split(",")
                if status != "A" or reduce(xor, match[1]) != int(match[2], 16):
                    raise ValueError
                whole = datetime.strptime(date + time[:6], "%d%m%y%H%M%S")
                stamp = round(whole.replace(tzinfo=timezone.utc).timestamp()) * 10**9
                stamp += round(float(time[6:] or 0) * 1e9)
                where = _degrees(north, ns == "S"), _degrees(east, ew == "W"), math.nan
            except ValueError:
                events["source_lost"] += 1
                continue
            yield Measured(stamp, quantity=where), None


def _degrees(text: str, negative: bool) -> float:
    degrees, minutes = divmod(float(text), 100)
    return (degrees + minutes / 60) * (-1 if negative else 1)
