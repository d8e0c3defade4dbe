"""Panels that need no file of the user's: the simulators and the Complete Journey."""
