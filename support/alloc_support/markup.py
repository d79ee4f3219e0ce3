"""Pieces of HTML in which a user's text stays text. They need no drawing library."""

from collections.abc import Iterable
from html import escape

from alloc_env.errors import printable
from alloc_support.text import Table


def as_text(text: str) -> str:
    """Return `text` escaped, so that a browser shows it as it is."""
    return escape(printable(text))


def elements(tag: str, texts: Iterable[str]) -> str:
    """Return an element of this `tag` for each of the `texts`."""
    return "".join(f"<{tag}>{as_text(text)}</{tag}>" for text in texts)


def bullet_list(texts: list[str]) -> str:
    """Return a list of the `texts`, or nothing if there are none."""
    return f"<ul>{elements('li', texts)}</ul>" if texts else ""


def grid(cells: list[list[str]]) -> str:
    """Return a table of `cells`, whose first row is its heading."""
    heading, *rows = cells
    body = "\n".join(f"<tr>{elements('td', row)}</tr>" for row in rows)
    return f"<table>\n<thead><tr>{elements('th', heading)}</tr></thead>\n{body}\n</table>"


def tables_as_html(tables: Iterable[Table], notes: Iterable[str] = (), heading: str = "") -> str:
    """Return `tables` with their titles and notes, and then more `notes`, for a notebook."""
    parts = [elements("h3", [heading])] if heading else []
    for table in tables:
        title = f"<p>{elements('strong', [table.title])}</p>" if table.title else ""
        parts.append(title + grid(table.cells) + bullet_list(table.notes))
    # Jupyter would take the text between two dollar signs for mathematics.
    body = "\n".join(parts) + elements("p", notes)
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
