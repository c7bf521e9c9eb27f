"""Reading the distribution of the controlled state."""
