"""One self-contained HTML page, with its figures as PNG files beside it."""

import base64
import io
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from alloc_env.errors import RoutineNotice, counted
from alloc_env.files import FilePath, check_writable, write_atomically
from alloc_support.markup import as_text, bullet_list, elements, grid
from alloc_support.text import Table

_STYLE: Any = {
    "text.parse_math": False,  # names are text, whatever dollar signs they hold
    "text.usetex": False,
    "font.size": 10,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "axes.titlelocation": "left",
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "savefig.dpi": 150,
}

_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy"
      content="default-src 'none'; img-src data:; style-src 'unsafe-inline'">
<title>{title}</title>
<style>
body {{ font: 16px/1.5 system-ui, sans-serif; color: #222; background: white; max-width: 56rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }}
h2 {{ margin-top: 2.5rem }}
.scroll {{ overflow-x: auto }}
table {{ border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap }}
th, td {{ padding: .25rem .7rem; text-align: right; border-bottom: 1px solid #ddd }}
th:first-child, td:first-child {{ text-align: left; padding-left: 0 }}
ul, footer {{ color: #555; font-size: .9rem }}
figure {{ margin: 2rem 0 }}
img {{ width: 100% }}
details {{ margin: .5rem 0 }}
summary {{ cursor: pointer; color: #555 }}
.narrow table {{ width: 100%; max-width: 40rem }}
.narrow th, .narrow td {{ padding-left: .75rem; padding-right: 0 }}
.narrow th {{ white-space: normal; overflow-wrap: normal; vertical-align: bottom }}
.narrow :is(th, td):first-child {{ white-space: normal; padding-left: 0 }}
.narrow td:nth-child(2) {{ font-weight: bold }}
@media (max-width: 30rem) {{
  body {{ font-size: 15px; margin-top: 1rem }}
  h1 {{ font-size: 1.4rem }}
  h2 {{ font-size: 1.15rem }}
  .narrow :is(th, td:nth-child(n + 3)) {{ font-size: .8rem }}
}}
@media print {{
  body {{ font: 10.5pt/1.2 system-ui, sans-serif; margin: 0 }}
  h1 {{ font-size: 16pt; margin: 0 }}
  h2 {{ font-size: 12pt; margin: 1em 0 0; break-after: avoid }}
  th, td {{ padding-top: 1.5pt; padding-bottom: 1.5pt }}
  .narrow table {{ max-width: none }}
  tr {{ break-inside: avoid }}
  .screen-only {{ display: none }}
}}
</style>
<h1>{title}</h1>
{body}
<footer>{footer}</footer>
</html>
"""


@contextmanager
def drawing() -> Iterator[None]:
    """Figures are made, and added to a page, with this in force."""
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        # A glyph that the font lacks, or a period in which no episode has any budget left.
        warnings.filterwarnings("ignore", "Glyph|All-NaN")
        yield


class Page:
    """A page that is built from top to bottom. Whatever text it is given stays text.

    Nothing reaches the disk before `write`.
    """

    def __init__(self, title: str = "SeqAlloc report") -> None:
        self._title = title
        self._body: list[str] = []
        self._files: dict[str, bytes | str] = {}  # those beside the page, by name

    def add_file(self, name: str, content: bytes | str) -> None:
        """Add a file that is written beside the page."""
        self._files[name] = content

    def add_heading(self, text: str) -> None:
        self._body.append(elements("h2", [text]))

    def add_paragraph(self, text: str, strong: bool = False) -> None:
        self._body.append(
            f"<p>{elements('strong', [text])}</p>" if strong else elements("p", [text])
        )

    def add_list(self, texts: list[str]) -> None:
        self._body.append(bullet_list(texts))

    def add_table(self, table: Table, narrow: bool = False) -> None:
        """Add a table. A `narrow` one wraps its names to fit a phone; another scrolls sideways."""
        if table.title:
            self.add_heading(table.title)
        self._body.append(
            f'<div class="{"narrow" if narrow else "scroll"}">{grid(table.cells)}</div>'
        )
        self.add_list(table.notes)

    def add_folded(self, summary: str, texts: list[str]) -> None:
        """Add a list that shows only its `summary` until it is opened. An empty one is left out."""
        if texts:
            self._body.append(
                f"<details>{elements('summary', [summary])}{bullet_list(texts)}</details>"
            )

    def add_notices(self, notices: list[str]) -> None:
        """Add each of the `notices` once, with the routine ones folded away."""
        distinct = list(dict.fromkeys(notices))
        routine: list[str] = [text for text in distinct if isinstance(text, RoutineNotice)]
        if to_check := [text for text in distinct if text not in routine]:
            self.add_heading("Notices")
            self.add_list(to_check)
        self.add_folded(counted(len(routine), "routine notice"), routine)

    @contextmanager
    def not_printed(self) -> Iterator[None]:
        """Keep what is added within the block off paper."""
        self._body.append('<div class="screen-only">')
        yield
        self._body.append("</div>")

    def add_figure(self, stem: str, caption: str, figure: Figure) -> None:
        image = io.BytesIO()
        figure.savefig(image, format="png")
        self.add_file(f"{stem}.png", image.getvalue())
        source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
        self._body.append(
            f"<figure>{elements('figcaption', [caption])}"
            f'<img alt="{as_text(caption)}" src="{source}"></figure>'
        )

    def write(self, folder: FilePath, footer: str, inputs: Iterable[FilePath]) -> None:
        """Write `index.html` and the files beside it, or nothing if one would replace an input."""
        title, footer = (as_text(text) for text in (self._title, footer))
        page = _PAGE.format(title=title, body="\n".join(self._body), footer=footer)
        files, inputs = self._files | {"index.html": page}, list(inputs)
        check_writable(folder, folder=True)
        for name in files:
            check_writable(Path(folder, name), inputs=inputs)
        for name, content in files.items():
            write_atomically(Path(folder, name), content)
