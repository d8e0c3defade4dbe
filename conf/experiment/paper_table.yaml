# @package _global_
# The rows are not a grid, so experiment.row picks one. Without -m, this fits row 1 once.
defaults:
  - override /model: dynamic_factor
  - override /data: simulated
  - _self_

experiment:
  name: paper_table
  description: Observations, runtime, RMSE and accuracy on the eight rows of the paper's table.
  row: "1"
  rows:  # consumers, products, trips, categories
    "1": [40, 10, 5, 10]
    "2": [1000, 10, 5, 10]
    "3": [40, 10, 5, 100]
    "4": [1000, 10, 5, 100]
    "5": [40, 10, 20, 10]
    "6": [1000, 10, 20, 10]
    "7": [40, 100, 20, 10]
    "8": [1000, 100, 20, 10]

tracking:
  experiment: paper_table

data:
  consumers: ${experiment.rows.${experiment.row}.0}
  products: ${experiment.rows.${experiment.row}.1}
  trips: ${experiment.rows.${experiment.row}.2}
  categories: ${experiment.rows.${experiment.row}.3}
  factors: 5

hydra:
  sweeper:
    params:
      experiment.row: range(1,9)
      seed: range(25)  # last, so that successive jobs share their compiled programs
