# (x, y) is the gap between a pursuer, who steers by the angle b, and an evader, who steers by a.
# u is their distance at the end. It has kinks, and is 0 where the pursuer can close the gap in time.
# The speeds are those of FEISol's example, and the reference is from Hopf's formula.
title: Pursuit
coordinates: [x, y]
domain: {type: box, bounds: [[-4, 4], [-4, 4]]}
controls:
  b: {from: 0, to: 2*pi, periodic: true}
  a: {from: 0, to: 2*pi, periodic: true}
optimize: {b: inf, a: sup}
coefficients:
  drift: [4*sin(b) - 0.5*sin(a), cos(b) - cos(a)]
terminal: hypot(x, y)
boundary: {type: free}
time:
  horizon: 0.25
tolerance: 1e-3
probes:
  distance: {at: [2, 1], reference: 1.591006}
