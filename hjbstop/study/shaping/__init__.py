"""Fitting the mesh to the problem by coarse trials, before its levels are solved."""
