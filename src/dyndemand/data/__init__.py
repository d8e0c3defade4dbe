"""Files and the simulator, each turned into one validated `Panel`."""
