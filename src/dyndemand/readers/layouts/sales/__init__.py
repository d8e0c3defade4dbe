"""The `sales` layout: units by store, product and week, without cards.

`wide` and `total_rows` tidy the table, and `lines` reads it. `repeated` takes out copies, `weeks`
puts the lines into weeks, and `listed` adds those of a table of prices. `grid` completes each
category, with `stocked`, `rounding` and `filling`. `layout` has the order of these steps.
"""
