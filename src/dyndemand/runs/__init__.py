"""From a Hydra config to a run tracked in MLflow."""
