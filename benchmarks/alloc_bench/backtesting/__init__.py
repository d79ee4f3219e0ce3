"""Replay a history's later episodes, and compare our advice with spreadsheet rules.

`backtests` runs the steps. The agents of the `lineup` get their allocations from `replay` and
`spreadsheet_rules`. `scoring` turns those into money, and `verdict` and `notes` put that in words.
`series` gathers all that for one series, `totals` adds up many, and `results` is what users get.
"""
