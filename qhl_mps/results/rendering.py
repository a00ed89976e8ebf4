"""Paragraphs and tables, as plain text or as HTML for a notebook."""

import html
from collections.abc import Sequence

import numpy as np

from ..common.arrays import Array

Table = dict[str, list[str]]  # cells by heading
Block = Sequence[str | Table]  # lines and tables that belong together

_LEFT_ALIGNED = ("term", "terms", "at", "status", "held by")


def column(heading: str, values: Array, layout: str) -> Table:
    """Nothing at all if the quantity does not exist for this run."""
    cells = ["-" if np.isnan(value) else format(value, layout) for value in values]
    return {} if np.isnan(values).all() else {heading: cells}


def as_text(blocks: Sequence[Block]) -> str:
    return "\n\n".join(
        "\n".join(part if isinstance(part, str) else _text_table(part) for part in block) for block in blocks if block
    )


def _text_table(table: Table) -> str:
    columns = []
    for heading, cells in table.items():
        width, align = max(map(len, [heading, *cells])), str.ljust if heading in _LEFT_ALIGNED else str.rjust
        columns.append([align(cell, width) for cell in (heading, *cells)])
    return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


def as_html(blocks: Sequence[Block]) -> str:
    parts = (part for block in blocks for part in block)
    return "\n".join(f"<p>{html.escape(part)}</p>" if isinstance(part, str) else _html_table(part) for part in parts)


def _html_table(table: Table) -> str:
    def row(tag: str, cells: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>"

    body = "".join(row("td", cells) for cells in zip(*table.values(), strict=True))
    return f"<table><thead>{row('th', list(table))}</thead><tbody>{body}</tbody></table>"
