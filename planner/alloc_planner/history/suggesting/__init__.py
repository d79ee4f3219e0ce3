"""Guess the options that read a file, for a user who gave none. They are only suggested."""
