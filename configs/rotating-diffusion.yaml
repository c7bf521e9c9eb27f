# A diffusion of rank one whose direction turns from point to point. No lattice can follow it.
# The problem is from StOpt's semi-Lagrangian tests, with their extra diffusion set to 0.
title: Rank-one rotating diffusion
coordinates: [x, y]
domain: {type: box, bounds: [[-2*pi, 2*pi], [-2*pi, 2*pi]]}
define:
  s: sin(x + y)
  c: cos(x + y)
coefficients:
  sigma: [sqrt(2)*s, sqrt(2)*c]
  source: t*sin(x)*sin(y) - 2*(1 + t)*s*c*cos(x)*cos(y)
exact: (1 + t)*sin(x)*sin(y)
mesh:
  levels: [64, 128, 256, 512, 1024]
time:
  horizon: 1
probes:
  peak: {at: [pi/2, pi/2], reference: 1}
