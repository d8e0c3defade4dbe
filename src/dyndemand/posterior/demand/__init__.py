"""Demand where the data end: on the next trip, trip by trip, and in the long run.

A `Market` is one category's consumers, histories and last shelves. `Buyers` are those consumers
under one posterior draw, and say what they would buy of any `Offer`.
"""

from dyndemand.posterior.demand.demand import Buyers, Draw, batches, each_draw
from dyndemand.posterior.demand.market import Market, Offer, markets

__all__ = ["Buyers", "Draw", "Market", "Offer", "batches", "each_draw", "markets"]
