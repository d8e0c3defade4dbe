"""The report's sections. Each is a module here, with a template of the same name."""
