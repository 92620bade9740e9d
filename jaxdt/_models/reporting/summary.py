"""A summary that reads well as text and as HTML."""

import html
import textwrap
from collections.abc import Mapping, Sequence
from typing import Self

_WIDTH = 88  # of a note, so that it fits a terminal and a page


def plain(text: object) -> str:
    """Text with no control characters, which could rewrite a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


class Summary(str):
    """The text of a summary. A notebook shows it as a table."""

    _html: str

    @classmethod
    def build(
        cls,
        title: str,
        facts: Mapping[str, str],
        table: Sequence[Sequence[str]] = (),
        notes: Sequence[str] = (),
    ) -> Self:
        """Lay out a summary as text and as HTML.

        Args:
            title: The first line.
            facts: Values to list under the title, by name.
            table: Rows of cells. The first row is the header, and the first column holds names.
            notes: Paragraphs to put under the table.

        Returns:
            The summary.
        """
        cells = [[plain(cell) for cell in row] for row in table]
        summary = cls(_text(plain(title), facts, cells, notes))
        summary._html = _page(title, facts, cells, notes)
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html


def _text(
    title: str, facts: Mapping[str, str], table: Sequence[Sequence[str]], notes: Sequence[str]
) -> str:
    indent = max(map(len, facts), default=0) + 2
    blocks = [[title, *(f"{name:<{indent}}{plain(value)}" for name, value in facts.items())]]
    if table:
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = [
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
            for row in table
        ]
        blocks.append([lines[0], "-" * len(lines[0]), *lines[1:]])
    blocks += [textwrap.wrap(plain(note), _WIDTH) for note in notes]
    return "\n\n".join("\n".join(block) for block in blocks)


def _page(
    title: str, facts: Mapping[str, str], table: Sequence[Sequence[str]], notes: Sequence[str]
) -> str:
    def tag(name: str, text: str, left: bool = False) -> str:
        style = ' style="text-align:left"' if left else ""
        return f"<{name}{style}>{html.escape(text)}</{name}>"

    about = "".join(f"<tr>{tag('th', k, True)}{tag('td', v, True)}</tr>" for k, v in facts.items())
    rows = "".join(
        f"<tr>{tag('th', row[0], True)}{''.join(tag('td' if k else 'th', c) for c in row[1:])}</tr>"
        for k, row in enumerate(table)
    )
    paragraphs = "".join(tag("p", note) for note in notes)
    tables = f"<table>{about}</table><table>{rows}</table>"
    return f"<div><p>{tag('b', title)}</p>{tables}{paragraphs}</div>"
