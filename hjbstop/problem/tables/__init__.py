"""Functions that are given by a file of their values on a grid."""
