"""From bytes to a table: delimited text, workbooks, Parquet, headers and totals."""
