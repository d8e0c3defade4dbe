# The paper's simulation. A pair [low, high] bounds a uniform distribution.
defaults:
  - /schema/data/simulated@_here_
  - _self_

consumers: 200  # I
products: 10  # J: one number, or a list with one for each category
trips: 20  # T
categories: 10  # C
factors: 5  # K
theta: [0.0, 1.0]  # the consumers' factors
intercept_loading: [0.3, 0.4]  # of each product, on each factor
price_loading: [0.3, 0.4]  # enters utility with a minus sign
inertia_loading: [0.0, 2.0]  # of having bought the product last time
price_level: [1.0, 10.0]  # of a category
price_spread: [0.0, 1.0]  # base prices lie up to this far above the level
price_shock_sd: 0.2  # of a price around its base, on each trip
price_floor: 0.1  # no price falls below this
basket_share: [0.5, 1.0]  # of all categories, bought on one trip
incidence: false  # true: prices decide which categories are bought, in place of basket_share
purchase_rate: 0.5  # with incidence: of an average consumer without a habit, at the usual prices
nesting: 0.7  # with incidence: the weight of the inclusive value
cost_shock_sd: 0.0  # a part of the prices that the instrument "cost" shows
demand_shock_sd: 0.0  # in utility, shared by all buyers at a shelf
endogeneity: 0.0  # how much a price rises with a unit of its demand shock
first_purchase: none  # the history of a first purchase: none, random, or drop the purchase
split:
  method: random  # random, time or none
  test_fraction: 0.2  # the share that random and time hold out
  per_consumer: null  # true: time holds out each consumer's last trips
  validation_fraction: null  # a share held out just before the test purchases, to choose settings by
  fold: null  # 1 scores that window, 2 the one before it, and so on; later purchases are left out
