"""The planning agents: the paper's, look-ahead, probing, and the optimal policy."""
