"""Scripts behind the figures in the manual. Run them in the checkout's own `.venv`."""
