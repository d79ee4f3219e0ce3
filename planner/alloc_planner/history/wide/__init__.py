"""Wide tables, in which a row is an episode, or a series with its dates across the header."""
