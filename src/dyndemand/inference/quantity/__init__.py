"""Fitting how much is bought, and when consumers come, given the choice and incidence."""

from dyndemand.inference.quantity.estimate import estimate_quantity, rewound_quantity

__all__ = ["estimate_quantity", "rewound_quantity"]
