"""A Laplace step, which gives the population-level coefficients their joint uncertainty.

The mean-field guide finds their means well. But it ignores that terms such as price and promotion
move together, and so its intervals are too narrow. Holding the other latent variables at their
means, the step replaces its noise with draws from the normal that has the posterior's curvature.
It also weighs what the guide cannot: the spreads of the slopes in price, whether deals have effects
of their own, and the form of the price curve.
"""
