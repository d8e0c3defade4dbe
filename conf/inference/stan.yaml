# Stan's mean-field ADVI at its own defaults, for dynamic_factor and static_factor.
# It needs the stan extra and a C++ compiler: see docs/inference.md.
defaults:
  - /schema/inference/stan@_here_
  - _self_

draws: 200  # posterior draws behind every score and interval
max_steps: 10000  # where to give up; Stan's iter
tolerance: 0.01  # converged: the ELBO changes by less than this share; Stan's tol_rel_obj
