"""Tables with one episode a row.

header     where the data begin               needs no pandas
totals     rows and columns that sum up       needs no pandas
table      the numbers, and their labels      needs no pandas, so that `--replay` does not
labels     the rows' names, dates and order
episodes   gaps, and the calendar
form       those in order, with the ledger
"""
