# The harmonic function with boundary values x^2.
# The probe is next to the re-entrant corner, where the solution is singular and convergence is slow.
# Reference: Gopal and Trefethen's laplace.m.
title: L-shape
coordinates: [x, y]
domain:
  type: polygon
  vertices: [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]]
coefficients:
  sigma: sqrt(2)
boundary: x^2
method: lattice
mesh:
  levels: [50, 100, 200, 400]
time:
  horizon: infinite
probes:
  corner: {at: [0.99, 0.99], reference: 1.0267919}
