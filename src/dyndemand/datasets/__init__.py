"""Panels that need no file of the user's: the simulator and the Complete Journey."""
