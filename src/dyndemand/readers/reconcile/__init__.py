"""Holds the inputs against each other, before they become a panel.

Where the right reading is clear it is taken, and a finding says so. Where it is not, reading stops
and names the choices, which are the options of `Reconcile`. `steps` has the order of the checks,
and each kind of fault has a module.
"""
