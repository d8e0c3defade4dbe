# Units by store, product and week or day, without cards: CSV, Parquet, Excel or Stata.
defaults:
  - /schema/data/sales@_here_
  - _self_
  - override /model@_global_.model: store_factor

sales: null  # file with time, product, units, and price or revenue; optionally store, category, cost
prices: null  # for sales without prices: file with time, product, price, and optionally store
promotions: null  # file with product, store, a week or start and end, and columns such as display
only_categories: []  # fit these alone
columns: {}  # your files' names for our columns, as in data.columns.time=week_ending
tests: null  # file with the plans of price tests in stores, as dyndemand design-test writes them
evidence: null  # file with category, product, elasticity, standard_error from tests elsewhere
covariates: []  # columns that enter utility, such as a display
instruments: ${oc.select:model.instruments,[]}  # follows model.instruments
demographics: null  # optional file with store, and a column for each trait
attributes: null  # optional file with product, and a column for each trait
categorical: []  # covariates, or columns of those two, whose numbers are codes, such as a brand id
describe_by: []  # attributes that make up a product's description, if it has none
weekly:  # what the sales leave open; auto lets the data decide, and keep reads what is written
  period: auto  # day or week: what a row covers
  week_start: auto  # the day on which a week begins, such as thursday
  dated_by: auto  # first_day or last_day of the week
  partial_weeks: auto  # or keep
  missing_rows: auto  # zero or not_stocked, for a product's week without a row
  zero_runs: auto  # keep: zeros are believed, however many
  missing_prices: auto  # regular: never from other stores; drop: leave those weeks out
  returns: net  # net sets negative units off against their week, and ignore counts them as 0
  rounding: auto  # keep: a price is revenue over units, as it comes
  total_rows: auto  # keep: a store or product such as Total is one like any other
  slips: auto  # keep: a week that sold 50 times as much as the product's other best ones is believed
format:  # how the files are written; null is inferred, and asked for if it cannot be
  encoding: null  # of text that is neither UTF-8 nor UTF-16, such as cp1252
  separator: null  # comma, semicolon, tab or pipe
  decimal: null  # point or comma, for a value such as 1.234
  time: null  # day_first, month_first, year_first, week, month, excel or number
  sheet: null  # of a workbook with several; a pattern joins them
  max_unpacked_gb: 2.0  # the most that the packed files of one table may unpack to
reconcile:
  far_dates: auto  # drop or keep, for rows that are dated far from the rest
  repeats: auto  # across_files, all or keep, for rows that come more than once
rare:
  min_purchases: 0  # products with fewer units in the training weeks are rare
  most_products: null  # beyond so many best sellers, a category's products are rare too
  by: []  # several pools, by price tier and attributes, as in [brand,price]
  action: pool  # pool offers a category's rare products as one, drop leaves them out
cards: {}  # this and the next key are for data with cards, and stay as they are
first_purchase: none
split:  # by whole weeks
  method: time  # time, column or none
  test_fraction: null  # the share of the weeks that time holds out; null is a tenth, and at most 13
  validation_fraction: null  # a share held out just before the test weeks, to choose settings by
  fold: null  # 1 scores that window, 2 the one before it, and so on; later weeks are left out
