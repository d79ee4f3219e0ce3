"""Read a user's file into episodes of demand. This package knows nothing of agents.

`pipeline.read` runs the stages in this order. Each is given the `ReaderContext`, and by name
whatever else it needs.

    files/            bytes to a table of text
    long/, wide/      a table to `Records`, with the help of parsing/ for numbers, dates and times
    date_range        stray years, --since and --now
    running_totals    --cumulative
    periods           each row's episode and period, on a timeline
    extent            where the file begins and ends
    calendar          the periods and the closures (see closures), once for the whole file
    series            the shops or products, each of which passes the remaining stages alone
    gathering         its rows, added up into periods
    position          what it covers, and which episode is planned next
    selection         which of its episodes are whole
    episodes          those and the coming ones, as a `History`

In the daily job, daily/ takes the place of periods, extent, position and selection.

A row leaves the stages only through `ledger`. `summary`, `previews` and `clean_table` show what was
read. `products` reads the table of each series' terms, and suggesting/ guesses missing options.
"""
