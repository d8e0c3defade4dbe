"""The rules that a calendar or new prices must keep, from a YAML file or a dictionary."""
