"""Tables with a column for each channel: text, workbooks and Parquet."""
