"""Solving one level, and what is kept of it."""
