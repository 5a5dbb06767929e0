"""Numbers, tables and checks as text, for the terminal and for the pages."""

from iwakf_ros.reports.records import Summary

Table = list[list[str]]


def printable(text: str) -> str:
    """Return text with its control characters escaped."""
    return text if text.isprintable() else repr(text)


def figure(value: float | None, unit: str = "") -> str:
    """Return a number for a table. A unit of % takes a share."""
    if value is None:
        return "-"
    value *= 100 if unit == "%" else 1
    number = f"{value:.0f}" if 999 < abs(value) < 1e6 else f"{value:.3g}"
    return number + unit if unit in ("", "%", "°") else f"{number} {unit}"


def aligned(rows: Table) -> list[str]:
    """Return a table's lines for a terminal."""
    rows = [list(map(printable, row)) for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def bound(row: Summary) -> str:
    """Return the limit of a check, with its side."""
    return f"{'at least' if row['at_least'] else 'at most'} {figure(row['limit'], row['unit'])}"


def baseline_table(summary: Summary) -> Table:
    """Return a row for each figure that was compared with a baseline, the failed ones first."""
    rows = [
        [
            row["sensor"] or "",
            row["name"],
            *(figure(row[key], row["unit"]) for key in ("baseline", "figure")),
            bound(row),
            "passed" if row["passed"] else "FAILED",
        ]
        for row in sorted(summary.get("baseline", []), key=lambda row: row["passed"])
    ]
    return [["sensor", "figure", "baseline", "this run", "limit", ""], *rows] if rows else []


def baseline_lines(summary: Summary) -> list[str]:
    """Return the terminal's line on the comparison with a baseline, if there was one."""
    if "baseline" not in summary:
        return []
    worse = sum(not row["passed"] for row in summary["baseline"])
    return [f"Compared with the baseline, {worse} of {len(summary['baseline'])} figures are worse."]
