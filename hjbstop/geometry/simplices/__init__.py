"""Triangles and tetrahedra as plain arrays: their topology, and finding the one that holds a point."""
