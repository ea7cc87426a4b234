"""CSV files as people write them: tables, times and units."""
