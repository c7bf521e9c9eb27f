"""The distribution of the controlled state, from the transpose of the generator."""
