# The conditional logit, each category on its own, with weak priors.
defaults:
  - /schema/model/logit@_here_
  - _self_

inertia: true  # add the last choice to the utility
