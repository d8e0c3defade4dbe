# Your own purchases and prices: CSV, Parquet, Excel or Stata, as a file, folder or pattern.
defaults:
  - /schema/data/transactions@_here_
  - _self_

purchases: null  # file with consumer, time, category, product
prices: null  # file with category, product, time, price; or null, to build shelves from what was paid
trips: null  # for model.incidence: file with consumer, time of every shopping trip
promotions: null  # file with product, store, a week or start and end, and columns such as display
offers: null  # file with consumer, product, price_factor, start and end of every personal offer
totals: null  # file with everyone's units by store, product and week, as for data=sales
totals_columns:  # the totals' names for our columns, where they differ from the receipts'
  time: null
  store: null
  category: null
  product: null
  units: null
  price: null
  revenue: null
  cost: null
  regular_price: null
  available: null
totals_prices: auto  # use or ignore: whether the totals give the prices, without a price file
weekly: {}  # how the totals are read, with the keys of data=sales, as in data.weekly.dated_by=last_day
only_categories: []  # fit these alone; the other lines still show the trips
shelves:  # only without a price file
  period: null  # how long a price holds: day, week (the default for dates), month or a number
  week_start: monday  # the day on which prices change
  impute: true  # false: a shelf holds only the products whose price was seen there and then
  pool_stores: false  # true: all stores have the same prices, so that fewer are imputed
columns: {}  # your files' names for our columns, as in data.columns.consumer=household
tests: null  # file with the plans of price tests in stores, as dyndemand design-test writes them
evidence: null  # file with category, product, elasticity, standard_error from tests elsewhere
covariates: []  # columns of the price file or of the promotions that enter utility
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
  units: auto  # quantities or prices: the side to convert, if the two count other units; or keep
  price_dates: auto  # last_day, a number of days to add to the price rows' dates, or keep
  price_ends: auto  # inclusive, exclusive or ignore, for a column such as valid_to
  free_units: auto  # keep: a multibuy's free unit at 0 lowers no price
  far_dates: auto  # drop or keep, for rows that are dated far from the rest
  repeats: auto  # across_files, all or keep, for lines that come more than once
rare:
  min_purchases: 0  # products with fewer training purchases are rare
  most_products: null  # beyond so many best sellers, a category's products are rare too
  by: []  # several pools, by price tier and attributes, as in [brand,price]
  action: pool  # pool offers a category's rare products as one, drop takes them off the shelves
first_purchase: none  # a first purchase has no history: none keeps it, drop leaves it out
split:
  method: time  # time, random, column or none
  test_fraction: 0.2  # the share that random and time hold out
  per_consumer: null  # true: time holds out each consumer's last trips
  validation_fraction: null  # a share held out just before the test purchases, to choose settings by
  fold: null  # 1 scores that window, 2 the one before it, and so on; later purchases are left out
