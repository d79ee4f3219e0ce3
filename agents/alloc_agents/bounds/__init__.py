"""What no agent exceeds: the oracle, and the ceiling."""
