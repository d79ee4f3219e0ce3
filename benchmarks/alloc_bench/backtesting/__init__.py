"""Replay a history's later episodes, and compare our advice with spreadsheet rules.

`backtests` runs the steps. `replay` and `spreadsheet_rules` give allocations, `scoring` turns them
into money, and `verdict` and `notes` put that in words. `series` gathers all that for one series,
and `results` for the user, with the total of many.
"""
