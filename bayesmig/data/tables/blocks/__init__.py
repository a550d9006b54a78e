"""The blocks of a table: its periods, horizons, segments and summaries."""
