# Shoppers who do not follow the models. By default they have lasting tastes and nothing else.
defaults:
  - /schema/data/world@_here_
  - _self_

consumers: 1000
categories: 3
brands: 3  # in each category
packs: [3.0, 3.5, 4.0]  # the regular price of each size, for a middling brand
weeks: 80
purchase_rate: 0.35  # the mean chance of buying in a category in a week
deal_rate: 0.18  # the chance that a product is on deal in a week
habit: 0.0  # the utility of repeating the last choice
wander_sd: 0.0  # of a taste that holds for a phase, and is then drawn anew
half_life: 10.0  # the weeks within which half of the phases end
nest: 1.0  # 1 is the logit; below it, a brand's sizes are close substitutes
shock_sd: 0.0  # in utility, shared by all buyers of a product in a week
taste_sd: 1.2  # of lasting tastes
brand_correlation: 0.5  # of lasting tastes for two sizes of a brand
size_correlation: 0.0  # and for two brands in one size; the two add up to 1 at most
sensitivity: 3.0  # the mean utility lost per unit of log price, at a typical price
sensitivity_sd: 0.3  # of its logarithm, over consumers
price_form: linear  # how utility falls with price: linear or log
split:
  method: time  # time, random or none
  test_fraction: 0.2  # the share that random and time hold out
  per_consumer: null  # true: time holds out each consumer's last trips
  validation_fraction: null  # a share held out just before the test purchases, to choose settings by
  fold: null  # 1 scores that window, 2 the one before it, and so on; later purchases are left out
