"""Choosing a promotion calendar.

A calendar's effects nearly add up (Cohen and others, 2017 and 2020). So single deals and the pairs
that interact are scored, a mixed-integer program chooses among the single ones, exchanges allow for
the pairs, and the full step of sales has the last word.
"""
