# @package _global_
# The paper gives neither consumers nor trips. Without -m, this fits the dynamic model once.
defaults:
  - override /model: dynamic_factor
  - override /data: simulated
  - _self_

experiment:
  name: paper_elasticities
  description: Own-price elasticities of the dynamic and static models, beside the true ones.

tracking:
  experiment: paper_elasticities

data:
  consumers: 1000
  products: 10
  trips: 20
  categories: 6
  factors: 5

hydra:
  sweeper:
    params:
      model: dynamic_factor,static_factor
      seed: range(25)  # last, so that successive jobs share their compiled programs
