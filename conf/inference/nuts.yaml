# The No-U-Turn sampler: exact but slow, for small problems.
defaults:
  - /schema/inference/nuts@_here_
  - _self_

draws: 2000  # kept from all chains together
warmup: 500  # further draws of each chain, which tune the sampler
chains: 4
target_accept: 0.8  # a higher one takes smaller steps, which helps against divergences
kernel: auto  # fused (Numba, CPU), jax (any device), or auto to suit the device
