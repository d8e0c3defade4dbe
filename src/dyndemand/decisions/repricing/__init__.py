"""Choosing new regular prices under rules.

Each price is chosen from a ladder of those that the rules allow. The step of sales says what each
rung would add if the other prices stayed, a mixed-integer program chooses among the rungs, and the
two take turns until the prices settle.
"""
