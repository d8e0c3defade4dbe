# @package _global_
# The rates are facts of the data, so the quickest model will do. The paper gives neither
# consumers nor trips, so these are those of paper_categories.
# Without -m, this is one run with inertia.
defaults:
  - override /model: logit
  - override /data: simulated
  - _self_

experiment:
  name: paper_inertia
  description: How often consumers repeat their last choice, without and with inertia.

tracking:
  experiment: paper_inertia

data:
  consumers: 40
  products: 10
  trips: 20
  categories: 10
  factors: 5

hydra:
  sweeper:
    params:
      data.inertia_loading: "[0.0,0.0],[0.0,2.0]"
      seed: range(25)  # last, so that successive jobs share their compiled programs
