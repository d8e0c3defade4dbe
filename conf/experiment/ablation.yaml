# @package _global_
# Each row adds one part to the row before it. Without -m, this fits the whole model once.
defaults:
  - override /model: hierarchical_factor
  - override /data: complete_journey
  - _self_

experiment:
  name: ablation
  description: What each part of hierarchical_factor adds, on the grocery panel.
  row: 6_traits
  rows:
    1_levels:
      {inertia: false, factors: 0, lags: 1, stock: false, taste: false, traits: false,
       price_form: linear, shocks: false, drift: false}
    2_inertia:
      {inertia: true, factors: 0, lags: 1, stock: false, taste: false, traits: false,
       price_form: linear, shocks: false, drift: false}
    3_habit:
      {inertia: true, factors: 0, lags: 2, stock: true, taste: false, traits: false,
       price_form: linear, shocks: false, drift: false}
    4_taste:
      {inertia: true, factors: 0, lags: 2, stock: true, taste: true, traits: false,
       price_form: linear, shocks: false, drift: false}
    5_factors:
      {inertia: true, factors: 10, lags: 2, stock: true, taste: true, traits: false,
       price_form: linear, shocks: false, drift: false}
    5a_price:
      {inertia: true, factors: 10, lags: 2, stock: true, taste: true, traits: false,
       price_form: learnt, shocks: false, drift: false}
    5b_shocks:
      {inertia: true, factors: 10, lags: 2, stock: true, taste: true, traits: false,
       price_form: learnt, shocks: true, drift: false}
    5c_drift:
      {inertia: true, factors: 10, lags: 2, stock: true, taste: true, traits: false,
       price_form: learnt, shocks: true, drift: true}
    6_traits:
      {inertia: true, factors: 10, lags: 2, stock: true, taste: true, traits: true,
       price_form: learnt, shocks: true, drift: true}

tracking:
  experiment: ablation

model:
  inertia: ${experiment.rows.${experiment.row}.inertia}
  factors: ${experiment.rows.${experiment.row}.factors}
  lags: ${experiment.rows.${experiment.row}.lags}
  stock: ${experiment.rows.${experiment.row}.stock}
  taste: ${experiment.rows.${experiment.row}.taste}
  price_form: ${experiment.rows.${experiment.row}.price_form}
  shocks: ${experiment.rows.${experiment.row}.shocks}
  drift: ${experiment.rows.${experiment.row}.drift}

data:
  demographics: ${experiment.rows.${experiment.row}.traits}
  attributes: ${experiment.rows.${experiment.row}.traits}

hydra:
  sweeper:
    params:
      experiment.row: 1_levels,2_inertia,3_habit,4_taste,5_factors,5a_price,5b_shocks,5c_drift,6_traits
