"""Price tests in stores: their plans, their weeks, and what they do to the regular prices."""
