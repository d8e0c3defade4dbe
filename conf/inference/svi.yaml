# Stochastic variational inference with independent normals, optimised by Adam.
defaults:
  - /schema/inference/svi@_here_
  - _self_

draws: 200  # posterior draws behind every score and interval
max_steps: 10000  # where to give up
learning_rate: 0.05  # Adam's first; it falls each time the ELBO levels off
tolerance: 1.0e-4  # levelled off: 100 steps gain less than this per training purchase
kernel: auto  # fused (Numba, CPU), jax (any device), or auto to suit the device
batches: null  # of consumers, one in each step: 1, 2, 5 or 10; null suits the panel
devices: 1  # of this process, which share the consumers
checkpoint_seconds: 30.0  # between checkpoints, from which the same command resumes
