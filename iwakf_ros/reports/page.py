"""The frame of every report."""

from html import escape
from pathlib import Path

from iwakf_ros.reports.records import Summary
from iwakf_ros.reports.text import Table, baseline_table

_ZOOM = Path(__file__).with_name("zoom.js")
_STYLE = """
body{font:15px/1.5 system-ui,sans-serif;color:#222;background:#fff;max-width:1300px;
margin:0 auto;padding:16px 24px;overflow-wrap:anywhere}
header{border-left:6px solid #888;background:#f5f5f5;padding:4px 18px}
header.good{border-color:#009e73}header.bad{border-color:#d55e00}
h1{margin:8px 0 0}h2{margin:28px 0 0;border-top:1px solid #ddd;padding-top:14px;font-size:19px}
p{margin:6px 0}a{color:#0072b2}.note{color:#555;font-size:13px}.scroll{overflow-x:auto}
table{border-collapse:collapse;margin-top:18px;overflow-wrap:normal}
td,th{padding:3px 22px 3px 0;text-align:left;border-bottom:1px solid #e4e4e4}
.charts{display:grid;grid-template-columns:repeat(auto-fill,minmax(min(330px,100%),1fr));
gap:4px 18px}
.wide{display:grid;grid-template-columns:repeat(auto-fit,minmax(min(480px,100%),1fr));gap:18px}
figure{margin:8px 0 0}figcaption{font-size:13px}figcaption span{margin-right:8px;white-space:nowrap}
i{display:inline-block;width:10px;height:10px;margin-right:4px}
figure>svg{width:100%;user-select:none;stroke-linecap:round;stroke-linejoin:round}text{font-size:11px;fill:#555}
.grid{stroke:#e8e8e8}svg svg path{vector-effect:non-scaling-stroke}
h3{margin:16px 0 0;font-size:16px}.problem{border-left:4px solid #d55e00;padding-left:10px}
.failed{color:#b34700;font-weight:600}.span{fill:#fde3cf;background:#fde3cf}
"""


def page(
    title: str,
    headline: str,
    meaning: str,
    mood: str,
    summary: Summary,
    body: str,
    after: str = "",
    zoom: bool = False,
) -> str:
    """Return a report: the verdict, `body`, the warnings and `after`. Those two are HTML."""
    checks = "".join(f"<p><b>Failed:</b> {escape(reason)}.</p>" for reason in summary["failures"])
    warnings = "".join(f"<li>{escape(item)}</li>" for item in summary["warnings"])
    script = f"<script>{_ZOOM.read_text(encoding='utf-8')}</script>" if zoom else ""
    if rows := baseline_table(summary):
        body += f"<h2>Against the baseline</h2>{table(rows)}"
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8">
<meta name="viewport" content="width=device-width,initial-scale=1">
<title>IWAKF: {escape(title)}</title><style>{_STYLE}</style></head><body>
<header class="{"bad" if checks else mood}"><h1>{escape(headline)}</h1><p>{escape(meaning)}</p>
{checks}<p class="note">{escape(title)}</p></header>
{body}
{f"<h2>Warnings</h2><ul>{warnings}</ul>" if warnings else ""}{after}
{script}</body></html>
"""


def table(rows: Table) -> str:
    """Return a table of texts, whose first row is its heading."""
    lines = (
        ('<tr class="failed">' if row[-1] == "FAILED" else "<tr>")
        + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
        + "</tr>"
        for k, row in enumerate(rows)
        for tag in ["td" if k else "th"]
    )
    return f'<div class="scroll"><table>{"".join(lines)}</table></div>' if rows else ""
