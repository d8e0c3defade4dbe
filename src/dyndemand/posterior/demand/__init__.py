"""Demand at one draw of the posterior: on the next trip, trip by trip, and in the long run.

A `Market` is one category's consumers, histories and last shelves. `Demand` is those consumers
under one draw of all stages, and says what they would buy of any `Offer`.
"""

from dyndemand.posterior.demand.at_draw import Demand, Draw, each_draw, posterior_draws
from dyndemand.posterior.demand.market import Market, Offer, markets

__all__ = ["Demand", "Draw", "Market", "Offer", "each_draw", "markets", "posterior_draws"]
