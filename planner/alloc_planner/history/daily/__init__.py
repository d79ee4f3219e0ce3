"""The stages that differ in the daily job, where each episode is one day with one period."""
