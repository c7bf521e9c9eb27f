"""Convergence tables as text, Markdown, LaTeX and CSV."""
