"""Continuous controls: each node gets its own, by a search on the method's rows."""
