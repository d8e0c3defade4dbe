defaults:
  - schema/config@_here_
  - _self_
  - model: hierarchical_factor
  - data: simulated
  - inference: svi
  - experiment: null  # last, so that a study can set any key
  - override hydra/job_logging: none  # a job sets up its own log
  - override hydra/hydra_logging: none

seed: 0  # of the simulated data, a random split and the fit
warm_start: null  # the folder or id of an earlier run of the same model, to start from
objective: null  # the metric by which a sweeper such as Optuna chooses; null: validation_log_loss
totals: {}  # options of store_factor for data.totals, as in +totals.holidays=US

tracking:
  uri: null  # null: MLFLOW_TRACKING_URI, or else sqlite:///mlruns/mlflow.db
  experiment: dyndemand

hydra:
  job:
    chdir: false  # relative paths start where the command was given
  # Microseconds keep apart the runs that start in the same second.
  run:
    dir: outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
  sweep:
    dir: multirun/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}
    subdir: ${hydra.job.num}
