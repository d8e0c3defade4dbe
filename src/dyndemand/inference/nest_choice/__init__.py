"""`nests=auto`: which attribute's nests the choices speak for, if any."""

from dyndemand.inference.nest_choice.decision import with_chosen_nests

__all__ = ["with_chosen_nests"]
