"""From files as a shop exports them to an experiment: what `dyndemand init` does."""
