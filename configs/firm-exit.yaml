# When to close a firm whose productivity x drifts down, for a scrap value of 10. It closes below x = 0.2497.
# The problem is from jlperla/continuous_time_methods, after Moll; the reference was computed separately.
title: When to close a firm
coordinates: [x]
domain: {type: box, bounds: [[0.1, 1]]}
coefficients:
  sigma: 0.01*x
  drift: -0.01
  discount: 0.05
  source: sqrt(x)
obstacle: {lower: 10}
boundary: {default: {type: neumann, value: 0}}
time:
  horizon: infinite
tolerance: 1e-4
probes:
  value: {at: 1, reference: 17.740286}
