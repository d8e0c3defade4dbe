"""The `sales` layout: units by store, product and week, without cards.

`wide` and `total_rows` tidy the table, and `lines` reads it. `weeks` puts its lines into weeks.
`grid` completes each category, with `stocked`, `rounding` and `filling`. `layout` has the order of
these steps, and `totals` reads such a table beside receipts.
"""
