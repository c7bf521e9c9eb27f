"""Mesh files to plain arrays. Formats that meshio misreads have a reader of their own."""
