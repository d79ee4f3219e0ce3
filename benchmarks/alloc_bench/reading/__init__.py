"""Tables as people save them. `delimited`, `numerals` and `wide` need no pandas."""
