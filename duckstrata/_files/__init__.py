"""Read users' files into tables, and write results to files.

`load` is the way in. A file then passes through four steps:

1. `folders` finds the files that a path or a pattern means.
2. `unpack` takes them out of any compression or zip archive.
3. A module in `formats` reads each one's columns as the file holds them, into a `raw.RawTable`.
4. `typing` decides what each column holds, from its values in all of the files.

`output` is the way out: it writes a query's result as text, Parquet or a workbook.
"""
