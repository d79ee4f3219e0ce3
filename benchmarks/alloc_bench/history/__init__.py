"""From a user's file to episodes. It knows nothing of agents.

`reading.py` runs the stages, and a row leaves them only through `ledger.py`:

    cells      a file as a grid of text         cells, delimited, workbooks, grid
    columns    the header, and what it names    columns, headers, clutter, numerals, values
    stamps     when each row happened           stamps, parts, dates, clocks, named
    periods    rows gathered into periods       records, dated_totals, repeats, spacing, placing,
                                                calendars, periods
    episodes   the whole ones                   episodes, series, history

That is `long_form.py`. A table with one episode a row takes a shorter way, through `wide/`.
`account.py` and `clean_table.py` show what was read.
"""
