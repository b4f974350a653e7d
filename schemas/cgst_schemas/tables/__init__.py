"""One reader for every table that users write, as delimited text or xlsx."""

from cgst_schemas.tables.dates import Calendar
from cgst_schemas.tables.layout import fold
from cgst_schemas.tables.reading import read_table
from cgst_schemas.tables.table import Table

__all__ = ["Calendar", "Table", "fold", "read_table"]
