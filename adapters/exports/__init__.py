"""One reader for the CSV, xlsx and Parquet files that historians and spreadsheets export."""
