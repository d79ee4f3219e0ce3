"""From a user's file to episodes. It knows nothing of agents.

`reading.py` runs the stages, and a row leaves them only through `ledger.py`:

    cells      a file as a grid of text         cells, delimited, workbooks
    columns    the header, and what it names    columns, clutter, numerals, values
    stamps     when each row happened           stamps, parts, dates, clocks
    periods    rows gathered into periods       records, repeats, spacing, calendars, periods
    episodes   the whole ones                   episodes

A table with one episode a row takes a shorter way, through `wide.py` and `wide_form.py`.
"""
