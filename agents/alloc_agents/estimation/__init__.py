"""Fit log-normal demand, with censoring and covariates, in NumPy and SciPy alone."""
