"""Stochastic variational inference, and the Laplace step that follows it."""
