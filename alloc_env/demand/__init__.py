"""Demand models, and the small protocol that they share."""
