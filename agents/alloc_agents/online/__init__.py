"""Agents that learn the demand model as they go, from one episode to the next."""
