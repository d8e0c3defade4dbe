"""A fit held against the price changes in its own data."""

from dyndemand.posterior.checks.judgement import Checks

__all__ = ["Checks"]
