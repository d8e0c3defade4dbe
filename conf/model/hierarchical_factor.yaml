# The factor logit with hierarchical priors, and habit kept apart from taste.
defaults:
  - /schema/model/hierarchical_factor@_here_
  - _self_

factors: 10  # at most; those that are not needed shrink away
inertia: true  # false: no term depends on earlier purchases
lags: 2  # last trips with a habit term of their own
stock: true  # a habit term of the choices before those, with a learnt decay
taste: true  # times bought, ever bought, share of trips, first choice
inertia_covariates: []  # inertia varies with these, such as a promotion flag
prior_scale: 1.0  # multiplies the prior scale of every effect
anchor: false  # fix each factor's sign
incidence: false  # also model whether a category is bought on a trip
quantity: false  # with incidence: also model units, stock at home and the calendar, for forecasts
stockouts: false  # experimental: infer the weeks in which a listed product was not on the shelf
baskets: false  # experimental: a purchase in one category moves the odds of others; turns incidence on
stores: false  # experimental: also model which store a trip goes to; turns incidence on
season: null  # with incidence and times that are numbers: the length of a year, such as 52
instruments: []  # columns of the price table that move prices and not demand, or other_stores
drift: true  # tastes may wander over time, which is not habit
nests: auto  # an attribute whose products are close substitutes, auto to pick one, or none
shocks: true  # demand shocks that all buyers at a shelf share
price_form: learnt  # between price and log price, sloping down for everyone; or linear
deals: true  # terms for being on deal and for its depth, where the data show regular prices
price_covariates: []  # covariates that are made from price, and so move with it
robust: true  # outlying prices and covariates set no prior's scale
