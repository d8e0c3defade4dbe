# The conditional logit, each category on its own, with weak priors.
defaults:
  - /schema/model/logit@_here_
  - _self_

inertia: true  # add the last choice to the utility
incidence: false  # also model whether a category is bought on a trip
season: null  # with incidence and times that are numbers: the length of a year, such as 52
instruments: []  # columns of the price table that move prices and not demand, or other_stores
