"""Evaluate agents and online learners, and summarize their scores over seeds and scenarios."""
