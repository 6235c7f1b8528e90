"""Users' tables, as people really save them: xlsx, Parquet, TDMS, or delimited text under any extension."""

from pimcqr.io.tables.records import Records, read_records
from pimcqr.io.tables.writing import csv_text

__all__ = ["Records", "csv_text", "read_records"]
