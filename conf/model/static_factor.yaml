# The paper's factor model without inertia.
defaults:
  - /schema/model/static_factor@_here_
  - _self_

factors: 5  # K, the length of a consumer's vector and of each loading
prior_scale: 1.0  # standard deviation of the normal priors
anchor: true  # keep the first product's intercept loading positive, which fixes each factor's sign
