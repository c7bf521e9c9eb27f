"""Solving with moves: each regime keeps its own method, and reads what the moves bring from the latest u."""
