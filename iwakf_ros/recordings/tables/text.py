"""The table in a text file, however it was saved: its header, and its rows of cells."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import BinaryIO

from iwakf_ros.parameters.schema import InputError
from iwakf_ros.recordings.tables.cells import is_time_name, is_value, unit_of

MAX_LINE = 1_000_000
MAX_COLUMNS = 10_000
_MAX_PREAMBLE = 100
# How much is read ahead to learn what the columns hold.
_PEEK_LINES, _PEEK_CHARACTERS = 600, 300_000
# A quoted cell may span this many lines.
_CELL_LINES = 20
_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A)")  # but not a spreadsheet's error value
_MONITOR_PREFIX = re.compile(r"\d\d:\d\d:\d\d\.\d+ -> ")
_ARRAY = re.compile(r"\[(.*)\]|\((.*,.*|)\)|array\('\w', \[(.*)\]\)")

Row = tuple[int, list[str]]


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    even, odd = start[::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) // 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8-sig"


def _split(line: str, delimiter: str) -> list[str]:
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter)
    try:
        text = line.strip() if delimiter == " " else line
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return line.split(delimiter)


class CsvText:
    """Finds the encoding, the delimiter, and where the header ends and the data begin."""

    def __init__(self, path: Path, file: BinaryIO) -> None:
        self.path = path
        self.notes: list[str] = []
        encoding = _encoding(file.read(64))
        file.seek(0)
        lines, peeked, size = self._read_lines(io.TextIOWrapper(file, encoding, "replace")), [], 0
        for item in islice(lines, _PEEK_LINES):
            peeked.append(item)
            if (size := size + len(item[1])) > _PEEK_CHARACTERS and len(peeked) > 3:
                break
        self.cut_line = 0
        """The last line, if it has no line end."""
        self.delimiter, self._width = self._find_delimiter([text for _, text in peeked])
        rows = self._records(chain(peeked, lines))
        ahead = list(islice(rows, len(peeked)))
        self.header, self.units, self.above, start = self._find_header(ahead)
        """`header` is empty if there is none. `above` holds the rows over it."""
        self._repeated = self.header.copy()
        self.first = [row for row in ahead[start:] if not _COMMENT.match(row[1][0])]
        self._arrays = self._find_arrays()
        self._rest = (row for row in rows if not _COMMENT.match(row[1][0]))
        self.first = list(self._tidy(iter(self.first)))

    def error(self, cause: str, line: int) -> InputError:
        """Return an error that points at a line."""
        return InputError(f"{self.path}, line {line}: {cause}")

    def rows(self) -> Iterator[Row]:
        """Yield the line number and cells of each row that holds anything."""
        return chain(self.first, self._tidy(self._rest))

    def _read_lines(self, text: io.TextIOWrapper) -> Iterator[tuple[int, str]]:
        number = 0
        while line := text.readline(MAX_LINE + 1):
            number += 1
            if len(line) > MAX_LINE and line.strip("\0"):
                raise self.error(f"longer than the limit of {MAX_LINE} characters", number)
            if " -> " in line and (prefix := _MONITOR_PREFIX.match(line)):
                line = line[prefix.end() :]
            yield number, line

    def _find_delimiter(self, lines: list[str]) -> tuple[str, int]:
        """Return the delimiter that gives the most rows of one width that are mostly values."""
        body = [line for line in lines if line.strip() and not _COMMENT.match(line)][-40:]
        best = 0.0, ",", 0
        for delimiter in ";\t|, ":
            rows = [_split(line, delimiter) for line in body]
            if max(map(len, rows), default=0) > MAX_COLUMNS:
                raise InputError(f"{self.path} has more than the limit of {MAX_COLUMNS:,} columns")
            widths = Counter(len(row) for row in reversed(rows) if len(row) > 1)
            for width, _ in widths.most_common(1):
                filled = ([c for c in row[:50] if c.strip()] for row in rows if len(row) == width)
                # Spaces and commas also stand inside cells, so they must be clearly better.
                score = sum(
                    0.2 + sum(map(is_value, cells)) / len(cells) for cells in filled if cells
                )
                if score > best[0] * (1.5 if delimiter == " " else 1.05):
                    best = score, delimiter, width
        return best[1:]

    def _records(self, lines: Iterator[tuple[int, str]]) -> Iterator[Row]:
        """Yield rows. A quote that does not close soon costs no row but its own."""
        delimiter = self.delimiter
        waiting: list[tuple[int, str]] = []
        while item := waiting.pop(0) if waiting else next(lines, None):
            number, line = item
            if line.count('"') % 2:
                waiting += islice(lines, _CELL_LINES - len(waiting))
                joined = line
                for i, (_, more) in enumerate(waiting):
                    if len(cells := more.split(delimiter)) >= self._width and is_value(cells[0]):
                        break
                    if (joined := joined + more).count('"') % 2 == 0:
                        line, waiting = joined, waiting[i + 1 :]
                        break
                if line.count('"') % 2 and not self.notes and not _COMMENT.match(line):
                    self.notes.append(f"Line {number} has an unclosed quote, which ends with it.")
            if not line.endswith("\n"):
                self.cut_line = number
            if line.strip(f" \t\n{delimiter}"):
                yield number, _split(line.rstrip("\n"), delimiter)

    def _find_header(self, rows: list[Row]) -> tuple[list[str], list[str], list[list[str]], int]:
        body = [cells for _, cells in rows[-40:] if len(cells) == self._width]
        numeric = [i for i in range(self._width) if any(is_value(cells[i]) for cells in body)]

        def is_data(cells: list[str]) -> bool:
            filled = [cells[i] for i in numeric if i < len(cells) and cells[i].strip()]
            values = sum(map(is_value, filled))
            titled = any(is_time_name(cell) for cell in filled)
            return len(cells) >= min(self._width, 2) and values > len(filled) / 2 and not titled

        plain = [_plain(cells, self.delimiter) for _, cells in rows[:_MAX_PREAMBLE]]
        # Rows of numbers can stand above the header too, but not three in a row.
        flags = [
            is_data(cells) and not _COMMENT.match(cells[0]) for _, cells in rows[:_MAX_PREAMBLE]
        ]
        flags += [True, True]
        end = next((k for k in range(len(plain)) if all(flags[k : k + 3])), len(plain))
        fitting = [
            k for k in range(end) if not flags[k] and len(plain[k]) >= max(numeric, default=1) + 1
        ]
        ranked = sorted(
            fitting,
            key=lambda k: (
                not _are_units(plain[k]),
                any(map(is_time_name, plain[k])) and not any(map(is_value, plain[k][:2])),
                not _COMMENT.match(rows[k][1][0]),
                k,
            ),
        )
        if not ranked or (
            _COMMENT.match(rows[ranked[-1]][1][0]) and len(plain[ranked[-1]]) != self._width
        ):
            if not numeric:
                begins = ",".join(rows[0][1])[:80] if rows else ""
                raise InputError(
                    f"{self.path} is neither a bag nor a table: it has no header row with a `time` "
                    f"column and a channel. It begins with {begins!r}"
                )
            return [], [], [], next((k for k, flag in enumerate(flags) if flag))
        at = ranked[-1]
        if "\ufffd" in "".join(plain[at]):
            raise InputError(
                f"{self.path} is neither a bag nor UTF-8 or UTF-16 text. If it is a CSV file in "
                "a legacy code page, save it as UTF-8"
            )
        units = plain[at + 1] if at + 1 < len(plain) and _are_units(plain[at + 1]) else []
        return plain[at], units, plain[:at], at + 1 + bool(units)

    def _find_arrays(self) -> dict[int, int]:
        """Give each item of a column of lists a column of its own. Return their lengths."""
        lengths: dict[int, int] = {}
        for _, cells in self.first[:50]:
            for i, cell in enumerate(cells[: len(self.header)]):
                if cell[-1:] in "])" and (items := _items(cell)) is not None:
                    lengths[i] = max(lengths.get(i, 0), len(items))
        for i in sorted(lengths, reverse=True):
            self.header[i : i + 1] = [f"{self.header[i]}[{k}]" for k in range(lengths[i])]
            self.units[i : i + 1] = self.units[i : i + 1] * lengths[i]
        if len(self.header) > MAX_COLUMNS:
            raise InputError(f"{self.path} has more than the limit of {MAX_COLUMNS:,} columns")
        return dict(sorted(lengths.items(), reverse=True))

    def _tidy(self, rows: Iterator[Row]) -> Iterator[Row]:
        first_name = self._repeated[:1]
        for number, cells in rows:
            if cells[:1] == first_name and _plain(cells, self.delimiter) == self._repeated:
                continue  # files joined end to end
            for i, length in self._arrays.items():
                if i < len(cells):
                    cells[i : i + 1] = ((_items(cells[i]) or [cells[i]]) + [""] * length)[:length]
            yield number, cells


def _items(cell: str) -> list[str] | None:
    if not (match := _ARRAY.fullmatch(cell.strip())):
        return None
    inner = next(filter(None, match.groups()), "")
    return [
        item.strip("'\" ")
        for item in re.split("," if "," in inner else r"\s+", inner)
        if item.strip()
    ]


def _plain(cells: list[str], delimiter: str) -> list[str]:
    """Return a row as names: without a comment mark, and with `a[0,0]` in one piece."""
    names: list[str] = []
    for cell in cells:
        if names and names[-1].count("[") > names[-1].count("]") and "]" in cell:
            names[-1] += delimiter + cell
        else:
            names.append(" ".join(cell.split()) if "\n" in cell else cell.strip())
    if delimiter == " " and names[:1] in (["#"], ["%"]):
        return names[1:]
    return [re.sub(r"^#\s*(?=\S)", "", names[0]), *names[1:]] if names else []


def _are_units(cells: list[str]) -> bool:
    other = r"[(\[]?([mck]?m|rad|deg|°|°?C|N|Nm|V|A|g|Hz|Pa|rpm|%|-|)(/s(\^?2|²)?)?[)\]]?"
    known = [bool(unit_of(cell) or re.fullmatch(other, cell)) for cell in cells if cell]
    return bool(known) and (
        all(known)
        or bool(
            cells[0]
            and unit_of(cells[0])
            and cells[0] not in ("sec", "secs", "seconds", "millis", "micros")
        )
    )
