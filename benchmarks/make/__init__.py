"""Scripts that make what is shipped: scenarios, policies, baseline results and examples."""
