"""The Hamiltonian on a whole grid, written once as a tree of a node's neighbours, and compiled."""
