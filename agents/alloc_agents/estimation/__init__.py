"""A log-normal from episodes, in NumPy and SciPy alone."""
