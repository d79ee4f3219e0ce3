"""Long tables, in which a row is a period, a part of one, or a sale."""
