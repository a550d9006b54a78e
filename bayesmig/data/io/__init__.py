"""From bytes to typed columns: text, spreadsheets, Parquet and frames, and the columns' roles."""
