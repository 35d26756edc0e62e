"""Results as text and as HTML."""

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

_MAX_ROWS = 60


def from_log(log_value: float) -> str:
    """exp(log_value) to four digits, even where a float cannot hold it."""
    if log_value > -700 or log_value == -math.inf:
        return f"{math.exp(log_value):.4g}"
    exponent, fraction = divmod(log_value / math.log(10), 1)
    mantissa, carry = f"{10**fraction:.3e}".split("e")
    return f"{mantissa}e{int(exponent) + int(carry)}"


def as_text(title: str, summary: Mapping[str, str], warnings: Sequence[str]) -> str:
    rows = [*summary.items(), *(("warning", warning) for warning in warnings)]
    lines = [
        textwrap.fill(text, 100, initial_indent=f"  {label:<14}", subsequent_indent=" " * 16)
        for label, text in rows
    ]
    return "\n".join([title, *lines])


def as_html(
    title: str, summary: Mapping[str, Any], warnings: Sequence[str], diagnostics: Mapping[str, Any]
) -> str:
    rows = [*summary.items(), *(("warning", warning) for warning in warnings)]
    details = f"<details><summary>diagnostics</summary>{_html(diagnostics)}</details>"
    return f"<div><b>{escape(title)}</b>{_labelled(rows)}{details if diagnostics else ''}</div>"


def table_as_text(title: str, rows: Sequence[Mapping[str, str]], warnings: Sequence[str]) -> str:
    cells = [list(rows[0]), *(list(row.values()) for row in rows[:_MAX_ROWS])]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    if len(rows) > _MAX_ROWS:
        lines.append(f"  and {len(rows) - _MAX_ROWS} more rows")
    return as_text("\n".join([title, *lines]), {}, warnings)


def table_as_html(title: str, rows: Sequence[Mapping[str, str]], warnings: Sequence[str]) -> str:
    said = _labelled(("warning", warning) for warning in warnings)
    return f"<div><b>{escape(title)}</b>{_html(list(rows))}{said}</div>"


def _labelled(rows: Iterable[tuple[str, Any]]) -> str:
    cells = (
        f'<tr><th>{_html(label)}</th><td style="text-align:left">{_html(value)}</td></tr>'
        for label, value in rows
    )
    return f"<table>{''.join(cells)}</table>"


def _html(value: Any) -> str:
    if isinstance(value, Mapping):
        return _labelled(value.items())
    if isinstance(value, list) and value and all(isinstance(row, Mapping) for row in value):
        head = "".join(f"<th>{_html(name)}</th>" for name in value[0])
        body = "".join(
            "<tr>" + "".join(f"<td>{_html(cell)}</td>" for cell in row.values()) + "</tr>"
            for row in value[:_MAX_ROWS]
        )
        rest = f"and {len(value) - _MAX_ROWS} more rows" if len(value) > _MAX_ROWS else ""
        return f"<table><tr>{head}</tr>{body}</table>{rest}"
    return escape(f"{value:.4g}" if isinstance(value, float) else str(value))
