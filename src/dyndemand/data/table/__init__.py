"""The one reader of tables. Its errors name the file, row, column and value.

`sources` finds and unpacks files. `delimited`, `workbook` and `rows` make a frame of each, and
`Table` reads that frame's columns as ids, numbers, times or flags.
"""

from dyndemand.data.table.columns import Table
from dyndemand.data.table.format import Format
from dyndemand.data.table.numbers import as_numbers, look_numeric
from dyndemand.data.table.origin import Origin
from dyndemand.data.table.sources import Source

__all__ = ["Format", "Origin", "Source", "Table", "as_numbers", "look_numeric"]
