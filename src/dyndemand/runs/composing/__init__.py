"""From what users type to a config: their overrides, their own files, and their mistakes."""
