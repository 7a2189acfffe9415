"""Reading exported logs as people really save them."""

from sagdb.files.columns import Field
from sagdb.files.reading import BadRow, Reading, ReadOptions
from sagdb.files.tables import open_log, read_fields
from sagdb.files.times import TimeReader

__all__ = ["BadRow", "Field", "ReadOptions", "Reading", "TimeReader", "open_log", "read_fields"]
