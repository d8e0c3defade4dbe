"""Demand at one draw of the posterior: on the next trip, trip by trip, and in the long run.

A `Market` is one category's consumers, histories and last shelves. `Demand` is those consumers
under one draw of all stages, and says what they would buy of any `Offer`, trip by trip. With
quantities, `Sales` takes them through the weeks of a calendar.
"""

from dyndemand.posterior.demand.at_draw import Demand, Draw, draws_for, each_draw, posterior_draws
from dyndemand.posterior.demand.market import Market, Offer, markets

__all__ = [
    "Demand",
    "Draw",
    "Market",
    "Offer",
    "draws_for",
    "each_draw",
    "markets",
    "posterior_draws",
]
