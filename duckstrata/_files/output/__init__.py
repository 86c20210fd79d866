"""Write a query's result, an Arrow table, as text, as Parquet or as a workbook."""
