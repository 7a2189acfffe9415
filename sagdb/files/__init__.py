"""Reading exported logs as people really save them."""

from sagdb.files.columns import Field
from sagdb.files.tables import ReadOptions, read_fields
from sagdb.files.times import TimeReader

__all__ = ["Field", "ReadOptions", "TimeReader", "read_fields"]
