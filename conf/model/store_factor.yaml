# For weekly sales without cards: a logit of shares under a volume, with stores as the consumers.
defaults:
  - /schema/model/store_factor@_here_
  - _self_

factors: 2  # in how many ways the stores' responses may differ
nests: auto  # an attribute whose products are close substitutes; auto weighs up to three, or none
free_nests: 0  # further nests whose members are learnt, which takes cards beside the sales
holidays: null  # a country's code, such as US, or a region's, such as DE-BY
season: null  # with times that are numbers: the length of a year, such as 52
instruments: []  # columns of the sales that move regular prices and not demand, such as cost
prior_scale: 1.0  # multiplies the prior scale of every response
