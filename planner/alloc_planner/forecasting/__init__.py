"""From a history to a demand model: covariates, fitting and model selection."""
