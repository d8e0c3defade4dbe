# Your own purchases and prices, as CSV or Parquet.
defaults:
  - /schema/data/transactions@_here_
  - _self_

purchases: null  # file with consumer, time, category, product
prices: null  # file with category, product, time, price
columns: {}  # your files' names for our columns, as in data.columns.consumer=household
covariates: []  # columns of the price file that enter utility
demographics: null  # optional file with consumer, and a column for each trait
attributes: null  # optional file with product, and a column for each trait
categorical: []  # columns of those two whose numbers are codes, such as a brand id
first_purchase: none  # a first purchase has no history: none keeps it, drop leaves it out
split:
  method: time  # time, random, column or none
  test_fraction: 0.2  # the share that random and time hold out
  per_consumer: null  # true: time holds out each consumer's last trips
