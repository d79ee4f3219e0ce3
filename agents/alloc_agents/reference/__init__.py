"""The paper's agents, look-ahead and the optimum."""
