"""Objects that are data: they can be copied, pickled and saved, and drop their caches."""
