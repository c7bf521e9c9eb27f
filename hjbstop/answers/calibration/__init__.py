"""Finding the constants at which some probes meet their targets, on one level."""
