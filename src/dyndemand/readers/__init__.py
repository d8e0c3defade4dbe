"""From users' files to a `Panel`, and to the small tables that questions about a fit take."""
