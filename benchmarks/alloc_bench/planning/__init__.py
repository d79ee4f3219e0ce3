"""The analyst's work: fit, backtest and plan."""
