"""The expression language: text to a tree, derivatives, and evaluation on arrays."""
