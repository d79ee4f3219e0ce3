"""Run independent tasks in local processes or on Dask. Nothing here knows of allocation."""
