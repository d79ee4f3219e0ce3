"""Upper bounds on revenue: the oracle, which knows demand in advance, and the ceiling."""
