"""A receiver's NMEA log: its RMC sentences, which are the ones that have a date."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from datetime import datetime, timezone
from functools import partial, reduce
from itertools import groupby
from operator import xor
from pathlib import Path

from iwakf_ros.localization.contents import Measured
from iwakf_ros.parameters.schema import InputError
from iwakf_ros.recordings.drive import Message, Stream

# A talker has two characters. A sentence that begins with P is a maker's own, such as PGRMC.
_SENTENCE = re.compile(rb"\$([A-OQ-Z][A-Z0-9][A-Z]{3},[ -)+-~]*)\*([0-9A-Fa-f]{2})")
# By type of sentence, the field that gives the kind of fix, and its values for a position that is
# invalid, dead-reckoned or entered by hand.
_NO_FIX = {"RMC": (12, ("N", "E", "M")), "GGA": (6, ("0", "6", "7"))}


def streams(path: Path) -> list[Stream]:
    """Return the file's stream, if it is such a file."""
    with path.open("rb") as file:
        if not (found := _SENTENCE.findall(file.read(20_000))):
            return []
    if not any(body[2:5] == b"RMC" for body, _ in found):
        raise InputError(f"{path} is an NMEA log without RMC sentences, so its date is unknown")
    return [Stream(path.stem, "gps", partial(_fixes, path))]


def _fixes(path: Path, events: Counter[str]) -> Iterator[Message]:
    # The sentences of one fix follow each other, and share its time of day.
    for _, group in groupby(_sentences(path, events), lambda fields: fields[1]):
        sentences = list(group)
        if rmc := next((fields for fields in sentences if fields[0][2:] == "RMC"), None):
            if not any(map(_denies_fix, sentences)) and (fix := _fix(rmc)):
                yield fix, None
            else:
                events["source_lost"] += 1


def _sentences(path: Path, events: Counter[str]) -> Iterator[list[str]]:
    """Yield the fields of each RMC and GGA sentence whose checksum is right."""
    with path.open("rb") as file:
        for match in filter(None, map(_SENTENCE.search, file)):
            fields = match[1].decode().split(",")
            if fields[0][2:] in _NO_FIX and reduce(xor, match[1]) == int(match[2], 16):
                yield fields
            else:
                events["source_lost"] += fields[0][2:] == "RMC"


def _denies_fix(fields: list[str]) -> bool:
    index, values = _NO_FIX[fields[0][2:]]
    return index < len(fields) and fields[index] in values


def _fix(rmc: list[str]) -> Measured | None:
    try:
        _, time, status, north, ns, east, ew, _, _, date, *_ = rmc
        whole = datetime.strptime(date + time[:6], "%d%m%y%H%M%S")
        stamp = round(whole.replace(tzinfo=timezone.utc).timestamp()) * 10**9
        stamp += round(float(time[6:] or 0) * 1e9)
        where = _degrees(north, ns == "S"), _degrees(east, ew == "W"), math.nan
    except (ValueError, OverflowError):
        return None
    return Measured(stamp, quantity=where) if status == "A" else None


def _degrees(text: str, negative: bool) -> float:
    degrees, minutes = divmod(float(text), 100)
    return (degrees + minutes / 60) * (-1 if negative else 1)
