"""Nodes in a region, and the rules that interpolate between them."""
