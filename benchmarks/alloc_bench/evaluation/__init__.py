"""The researcher's work: entrants, trials, scores, statistics and results."""
