# One file with a row per occasion and product, as xlogit takes it.
defaults:
  - /schema/data/long@_here_
  - _self_

path: null  # file with consumer, occasion, product, price, chosen
columns: {}  # your file's names for our columns, as in data.columns.consumer=id
covariates: []  # further columns that enter utility
instruments: ${oc.select:model.instruments,[]}  # follows model.instruments
demographics: null  # optional file with consumer, and a column for each trait
attributes: null  # optional file with product, and a column for each trait
categorical: []  # covariates, or columns of those two, whose numbers are codes, such as a brand id
describe_by: []  # attributes that make up a product's description, if it has none
format:  # how the files are written; null is inferred, and asked for if it cannot be
  encoding: null  # of text that is neither UTF-8 nor UTF-16, such as cp1252
  separator: null  # comma, semicolon, tab or pipe
  decimal: null  # point or comma, for a value such as 1.234
  time: null  # day_first, month_first, year_first, week, month, excel or number
  sheet: null  # of a workbook with several; a pattern joins them
  max_unpacked_gb: 2.0  # the most that the packed files of one table may unpack to
cards:  # rows whose consumer is empty, a word such as NULL or a house card such as 0 are dropped
  anonymous: []  # further ids that stand for nobody
  real: []  # ids that are one consumer each, however they look
reconcile:  # where the inputs disagree; auto takes the clear reading, and keep what is written
  far_dates: auto  # drop or keep, for rows that are dated far from the rest
rare:
  min_purchases: 0  # products with fewer training purchases are rare
  most_products: null  # beyond so many best sellers, a category's products are rare too
  by: []  # several pools, by price tier and attributes, as in [brand,price]
  action: pool  # pool offers a category's rare products as one, drop takes them off the shelves
first_purchase: none  # a first purchase has no history: none keeps it, drop leaves it out
split:
  method: time  # time, random, column or none
  test_fraction: 0.2  # the share that random and time hold out
  per_consumer: null  # true: time holds out each consumer's last trips, as it does without a time column
  validation_fraction: null  # a share held out just before the test purchases, to choose settings by
  fold: null  # 1 scores that window, 2 the one before it, and so on; later purchases are left out
