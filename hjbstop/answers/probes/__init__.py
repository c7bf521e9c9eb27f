"""The kinds of probe. Each reads one number from a solution, and knows how its error behaves."""
