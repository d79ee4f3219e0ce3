"""What the planner and the benchmark share: writing text, CSV and HTML, and parallel work.

Nothing here is part of the public interface.
"""
