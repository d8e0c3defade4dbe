# One file with a row per choice and a column per product's price, as mlogit and Apollo take it.
defaults:
  - /schema/data/wide@_here_
  - _self_

path: null  # file with consumer, choice, and price.NAME for each product
columns: {}  # your file's names for our columns, as in data.columns.consumer=id
covariates: []  # further columns that enter utility
demographics: null  # optional file with consumer, and a column for each trait
attributes: null  # optional file with product, and a column for each trait
categorical: []  # columns of those two whose numbers are codes, such as a brand id
first_purchase: none  # a first purchase has no history: none keeps it, drop leaves it out
split:
  method: time  # time, random, column or none
  test_fraction: 0.2  # the share that random and time hold out
  per_consumer: null  # true: time holds out each consumer's last trips, as it does without a time column
