"""Replay a history's later episodes, and compare our advice with spreadsheet rules.

`backtests` takes the keywords, and `request` runs the steps for each series, on the episodes of its
`window`. The `contestants` get their allocations from `replay` and `spreadsheet_rules`.
`scoring` turns those into money, `rule_comparison` finds our gain, and `verdict` and `notes` put it
in words. `series` gathers all that for one series, `totals` adds up many, and `results` is what
users get, with its tables and pages.
"""
