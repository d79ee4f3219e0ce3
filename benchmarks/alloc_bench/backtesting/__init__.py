"""Replay a history's later episodes, and compare our advice with spreadsheet rules."""
