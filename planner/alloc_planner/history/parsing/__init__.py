"""From cells to values: numbers, dates and clock times."""
