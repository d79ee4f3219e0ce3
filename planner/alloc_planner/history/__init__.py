"""Read a user's file into episodes of demand. This package knows nothing of agents.

`reading._read` runs the stages in this order:

    files/            bytes to a table of text
    long/, wide/      a table to records, with the help of parsing/ for numbers, dates and times
    date_range        stray years, --since and --now
    running_totals    --cumulative
    periods           each row's episode and period, on a timeline
    calendar          now, the periods and the closures (see closures), once for the whole file
    series            each series' rows, gathered into periods
    position          what it covers, and which episode is planned next
    episodes          its whole episodes and the coming ones, as a History

A row leaves them only through `ledger`. `summary` and `clean_table` show what was read.
"""
