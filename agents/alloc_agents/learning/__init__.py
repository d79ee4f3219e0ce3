"""PPO: what it is shown, how it is trained, and its policies in NumPy alone."""
