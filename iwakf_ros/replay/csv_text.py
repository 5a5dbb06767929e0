"""The rows of a CSV file, however it was saved."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from iwakf_ros.schema import InputError

MAX_LINE = 1_000_000
_MAX_PREAMBLE = 100
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A)")  # but not a spreadsheet's error value
_TIME_HEADER = re.compile(
    r"[#%_\s]*(?:time|t|stamp|time[_ ]?stamp|date[_ ]?time|date)"
    r"(?:[\s_]*[(\[]?(s|secs?|seconds|ms|us|µs|ns)[)\]]?)?",
    re.IGNORECASE,
)


def _encoding(start: bytes) -> str:
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if start.count(0) > len(start) // 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    return "utf-8-sig"


class CsvText:
    """Finds the encoding, the header row and the delimiter."""

    def __init__(self, path: Path, file: BinaryIO) -> None:
        self._path = path
        encoding = _encoding(file.read(64))
        file.seek(0)
        self._text = io.TextIOWrapper(file, encoding, newline="")
        self.line = 0
        self._lines = self._read_lines()
        self.header, self.delimiter, self.time_column, self.unit = self._find_header()

    def error(self, cause: str, line: int | None = None) -> InputError:
        """Return an error that points at a line, by default the one just read."""
        return InputError(f"{self._path}, line {line or self.line}: {cause}")

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the line number and cells of each row that holds anything."""
        try:
            for row in csv.reader(self._lines, delimiter=self.delimiter, skipinitialspace=True):
                if "".join(row).strip() and not _COMMENT.match(row[0]):
                    yield self.line, row
        except csv.Error as error:
            raise self.error(f"not valid CSV: {error}") from None

    def _read_lines(self) -> Iterator[str]:
        try:
            while line := self._text.readline(MAX_LINE + 1):
                self.line += 1
                if len(line) > MAX_LINE:
                    raise self.error(f"longer than the limit of {MAX_LINE} characters")
                yield line
        except UnicodeError:
            raise InputError(
                f"{self._path} is neither a bag nor UTF-8 or UTF-16 text. If it is a CSV file in "
                "a legacy code page, save it as UTF-8"
            ) from None

    def _find_header(self) -> tuple[list[str], str, int, str]:
        first = ""
        for line in self._lines:
            first = first or line.strip()
            for delimiter in ",;\t|":
                try:
                    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
                except csv.Error:
                    continue
                cells = [cell.strip() for cell in cells]
                found = [
                    (i, m) for i, cell in enumerate(cells) if (m := _TIME_HEADER.fullmatch(cell))
                ]
                if found and self._is_header(cells):
                    column, match = min(
                        found, key=lambda f: not cells[f[0]].lower().endswith("time")
                    )
                    unit = (match[1] or "").lower().replace("µ", "u")
                    return cells, delimiter, column, "s" if unit.startswith("s") else unit
            if self.line >= _MAX_PREAMBLE:
                break
        raise InputError(
            f"{self._path} has no header row with a `time` column and a channel, separated by "
            f"commas, semicolons or tabs. It begins with {first[:80]!r}"
        )

    @staticmethod
    def _is_header(cells: list[str]) -> bool:
        """Tell a header from a title row such as `Date,2026-01-31`."""
        named = [cell for cell in cells if cell]
        return len(named) > 1 and not any(re.match(r"\d+[-/.:]\d+[-/.:]\d", c) for c in named)
