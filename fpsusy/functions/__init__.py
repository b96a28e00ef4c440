"""A user's functions on a domain: expressions, Python functions, conditions and tables."""
