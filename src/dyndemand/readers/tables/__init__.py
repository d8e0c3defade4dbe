"""The one reader of tables. Its errors name the file, row, column and value.

`sources` finds and unpacks files. `delimited`, `workbook` and `rows` make a frame of each, and
`Table` reads that frame's columns as ids, numbers, times or flags.
"""

from dyndemand.readers.tables.columns import Table
from dyndemand.readers.tables.format import Format
from dyndemand.readers.tables.numbers import look_numeric
from dyndemand.readers.tables.origin import Origin
from dyndemand.readers.tables.sources import Source

__all__ = ["Format", "Origin", "Source", "Table", "look_numeric"]
