# @package _global_
# Without -m, this fits the dynamic model once, on 10 categories.
defaults:
  - override /model: dynamic_factor
  - override /data: simulated
  - _self_

experiment:
  name: paper_categories
  description: RMSE and runtime of the paper's three models as categories are added.

tracking:
  experiment: paper_categories

data:
  consumers: 40
  products: 10
  trips: 20
  categories: 10
  factors: 5

hydra:
  sweeper:
    params:
      data.categories: 10,25,50,100,200
      model: dynamic_factor,static_factor,mixed_logit
      seed: range(25)  # last, so that successive jobs share their compiled programs
