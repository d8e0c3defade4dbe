"""Columns of times.

`days` and `clocks` read text, `digits` reads numbers that stand for dates, and `years` joins a week
or a month with its year. `zones` settles whose clock counts, and `ends` when a period is over.
"""
