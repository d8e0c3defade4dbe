# @package _global_
# It needs the optuna extra. Without -m, this fits the model once, with its default options.
defaults:
  - override /hydra/sweeper: optuna
  - _self_

experiment:
  name: tune
  description: Optuna's search for the number of factors and the prior's scale.

tracking:
  experiment: tune

data:
  split:
    method: time
    validation_fraction: 0.1
    fold: 1  # so that no trial is given the test purchases

hydra:
  sweeper:
    direction: minimize
    n_trials: 20
    n_jobs: 1  # trials that are chosen at once; raise it for a launcher that runs several
    sampler:
      seed: 0  # the same command tries the same settings, and so skips those that have finished
      n_startup_trials: 8  # drawn at random, before the results guide the search
    params:
      model.factors: int(interval(1, 16))
      model.prior_scale: tag(log, interval(0.25, 4.0))
