"""Fitting category incidence, given the fitted choice within each category."""

from dyndemand.inference.incidence.estimate import estimate_incidence

__all__ = ["estimate_incidence"]
