"""The lattice method: monotone and of second order, with branches that end on Cartesian nodes."""
