"""Training with PPO or pathwise gradients, and running the trained policies in NumPy alone."""
