"""Replay a history's later episodes, and compare our advice with spreadsheet rules.

`backtests` runs the steps in order: `replay` and `spreadsheet_rules` give allocations, `scoring`
turns them into money, `verdict` puts that in words, and `results` gathers what is returned.
"""
