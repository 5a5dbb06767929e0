"""A table's columns: their names, where the file gives none or the same twice, and first cells."""

import math
from collections import Counter
from functools import cache

from iwakf_ros.messages.layouts import LAYOUTS
from iwakf_ros.parameters.schema import InputError, nearest
from iwakf_ros.recordings.tables.cells import Cells, is_number
from iwakf_ros.recordings.tables.text import CsvText

_TUM = ["timestamp", "tx", "ty", "tz", "qx", "qy", "qz", "qw"]


class Columns:
    """What the first rows show."""

    def __init__(self, text: CsvText) -> None:
        self.text, self.path = text, text.path
        self.reader = Cells([cell for _, row in text.first for cell in row], text.delimiter)
        self.names = _qualified(text) if text.header else _invented(text)
        self._places: dict[str, list[int]] = {}
        for i, name in enumerate(self.names):
            self._places.setdefault(name.casefold(), []).append(i)
        self.cells = cache(self._cells)

    def index(self, name: str) -> int:
        """Return the column of a name, in any letter case."""
        alike = self._places.get(name.casefold(), [])
        found = [i for i in alike if self.names[i] == name] or alike
        if len(found) > 1:
            raise InputError(f"{self.path} has {len(found)} columns named {name!r}")
        if not found:
            raise InputError(
                f"{self.path} has no column {name!r}: the nearest is {nearest(name, self.names)!r}"
            )
        return found[0]

    def has(self, name: str) -> bool:
        """Return whether a column has this name."""
        return name.casefold() in self._places

    def label(self, column: int) -> str:
        """Return a column's name, or its number if it has none."""
        return self.names[column] or f"column {column + 1}"

    def holds_text(self, column: int) -> bool:
        """Return whether most of a column's first cells are no numbers."""
        cells = self.cells(column)[:200]
        missing = sum(
            cell.lower() in ("-", "--", "na", "n/a", "#n/a", "null", "none") for cell in cells
        )
        return 2 * sum(is_number(cell.strip("$()%")) for cell in cells) < len(cells) - missing

    def numbers(self, column: int) -> list[float]:
        """Return a column's first numbers."""
        found = []
        for cell in self.cells(column):
            try:
                found.append(self.reader.number(cell))
            except ValueError:
                continue
        return [value for value in found if math.isfinite(value)]

    def _cells(self, column: int) -> list[str]:
        cells = (row[column].strip() for _, row in self.text.first if len(row) > column)
        return [cell for cell in cells if cell]


def _qualified(text: CsvText) -> list[str]:
    """Tell columns of one name apart by the rows above them, as motion capture writes them."""
    names = text.header.copy()
    if max(Counter(filter(None, names)).values(), default=0) < 2:
        return names
    rows = [row for row in text.above if len(row) == len(names) and not row[0]]
    for row in reversed([row for row in rows if row[1] not in ("Type", "ID")]):
        above = ""
        for i, cell in enumerate(row[2:], start=2):
            above = cell or above
            names[i] = f"{above} {names[i]}".strip() if text.header[i] else ""
    return names


def _invented(text: CsvText) -> list[str]:
    """Name the columns of the two common formats that have no header, and else number them."""
    width = Counter(len(row) for _, row in text.first).most_common(1)[0][0]
    row = next(row for _, row in text.first if len(row) == width)
    plain = width == 8 and all(map(is_number, row)) and "," not in "".join(row)
    if plain and abs(math.hypot(*map(float, row[4:])) - 1) < 0.01:
        return _TUM.copy()
    if width > 3 and row[0].isdigit() and row[1].isdigit() and not is_number(row[2]):
        header = ["header.stamp.sec", "header.stamp.nanosec", "header.frame_id"]
        labels = sum(not is_number(cell) for cell in row[3:])
        return header + _echoed(text, labels, width - 3 - labels)
    return [f"column{i + 1}" for i in range(width)]


def _echoed(text: CsvText, labels: int, numbers: int) -> list[str]:
    """Return the fields that `ros2 topic echo --csv` wrote, going by how many there are."""
    for layout in LAYOUTS.values():
        fields = list(layout.passed)
        for block, following in zip(layout.blocks, [*layout.blocks[1:], None], strict=True):
            axes = "xyzw" if block.orientation else block.axes
            fields += [f"{block.path}.{axis}".lstrip(".") for axis in axes]
            if block.covariance and block.covariance != getattr(following, "covariance", ""):
                size = 36 if "." in block.covariance else 9 if block.path else 1
                fields += [f"{block.covariance}[{k}]" for k in range(size)]
        texts = layout.passed.count("child_frame_id")
        if (labels, numbers) == (texts, len(fields) - texts):
            return fields
    if labels and numbers % labels == 0 and numbers <= 3 * labels:
        arrays = ("name", "position", "velocity", "effort")[: 1 + numbers // labels]
        return [f"{array}[{k}]" for array in arrays for k in range(labels)]
    raise InputError(
        f"{text.path} looks like `ros2 topic echo --csv` of a type that its shape does not tell. "
        "Add a header row, or give its bag"
    )
