"""The search for the best controls, as machine code."""
