# The paper's benchmark: normal random coefficients on price and last choice, per category.
defaults:
  - /schema/model/mixed_logit@_here_
  - _self_

inertia: true  # add the last choice to the utility
