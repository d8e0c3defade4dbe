# The paper's benchmark: normal random coefficients on price and last choice, per category.
defaults:
  - /schema/model/mixed_logit@_here_
  - _self_

inertia: true  # add the last choice to the utility
incidence: false  # also model whether a category is bought on a trip
quantity: false  # with incidence: also model units, stock at home and the calendar, for forecasts
stockouts: false  # experimental: infer the weeks in which a listed product was not on the shelf
baskets: false  # experimental: a purchase in one category moves the odds of others; turns incidence on
stores: false  # experimental: also model which store a trip goes to; turns incidence on
season: null  # with incidence and times that are numbers: the length of a year, such as 52
instruments: []  # columns of the price table that move prices and not demand, or other_stores
nests: none  # an attribute whose products are close substitutes, or auto
price_covariates: []  # covariates that are made from price, and so move with it
robust: true  # outlying prices and covariates set no prior's scale
random_covariates: []  # covariates whose coefficients differ between consumers too
