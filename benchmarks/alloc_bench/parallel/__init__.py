"""Local processes and Dask. It knows nothing of allocation."""
