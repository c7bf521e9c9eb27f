"""The numerics: cubatures, rows, kernels, the methods, and the march through time."""
