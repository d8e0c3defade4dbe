# @package _global_
# The paper gives no sizes, so these are the first three of paper_categories.
# Without -m, this is one fit with a standard deviation of 1.
defaults:
  - override /model: dynamic_factor
  - override /data: simulated
  - _self_

experiment:
  name: paper_priors
  description: The dynamic model under priors with standard deviations of 1 and 10.

tracking:
  experiment: paper_priors

data:
  consumers: 40
  products: 10
  trips: 20
  categories: 10
  factors: 5

hydra:
  sweeper:
    params:
      data.categories: 10,25,50
      model.prior_scale: 1.0,10.0
      seed: range(25)  # last, so that successive jobs share their compiled programs
