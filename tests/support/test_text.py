"""Tables for a terminal and for a notebook."""

from alloc_support.markup import tables_as_html
from alloc_support.text import Table, render


def test_one_long_name_does_not_pad_the_other_rows():
    long = "A sourdough loaf with walnuts, figs and a name that goes on for ever"
    cells = [["product", "make"], ["Bun", "12"], [long, "3"], ["Tart", "7"]]
    lines = render(Table("Title", cells, [])).splitlines()
    assert lines[4:] == ["Bun        12", long, "            3", "Tart        7"]


def test_a_users_text_stays_text_in_a_notebook():
    html = tables_as_html([Table("<i>", [["<b>"], ["<script>"]], ["<a>"])], ["<u>"])
    assert not any(tag in html for tag in ("<i>", "<b>", "<script>", "<a>", "<u>"))
    assert "&lt;script&gt;" in html
