"""A table of promotions: which products had a display or a mailer, where and when.

`table` reads its rows, `spells` their days, and `support` lays them over the shelves.
"""
