# (x, y) is the gap between a pursuer, who steers by the angle b, and an evader, who steers by a.
# The speeds are those of FEISol's example, and the reference is from Hopf's formula.
title: Pursuit
coordinates: [x, y]
domain: {type: box, bounds: [[-4, 4], [-4, 4]]}
controls:
  b: {from: 0, to: 2*pi, periodic: true}
  a: {from: 0, to: 2*pi, periodic: true}
optimize: {b: inf, a: sup}
coefficients:
  sigma: [0, 0]       # one column, so each control has only one pair of branches
  drift: [4*sin(b) - 0.5*sin(a), cos(b) - cos(a)]
terminal: (x^2 + y^2)/2
boundary: {type: free}
interpolation: quadratic     # u is nearly a quadratic, so a coarse mesh will do
extrapolate: true
mesh:
  levels: [4, 8, 16]
time:
  horizon: 0.25
  steps: n/4
probes:
  value: {at: [2, 1], reference: 1.2656509}
