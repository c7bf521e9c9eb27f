# Aiyagari's economy, after productivity has fallen by a tenth and while it recovers. Households foresee the whole path
# of capital K, and their assets must add up to it at every time. The reference is from upwind differences and a relaxed
# fixed point, extrapolated, and is good to 2e-4.
title: A transition after a fall in productivity
coordinates: [a]
domain: {type: box, bounds: [[0, 60]]}
define:
  K: 7                              # a first guess
  Z: 1 - 0.1*exp(-0.2*t)
  r: Z*K^(-2/3)/3 - 0.05
  w: 2/3*Z*K^(1/3)
regimes:
  states: {z: [0.5, 1.5]}           # hours of work
  rates: [[-0.25, 0.25], [0.25, -0.25]]
controls:
  c: {from: 0, to: infinite}
optimize: sup
coefficients: {drift: w*z + r*a - c, discount: 0.05, source: -1/c}
boundary: {type: constrained}
time: {horizon: 120}
distribution: {stationary: {Z: 1}}  # the economy was at rest before the fall
terminal: {stationary: {Z: 1}}      # and it comes to rest again
calibrate:
  K: {from: 6.2, to: 9, path: true}
tolerance: 0.01
probes:
  soon: {mean: a, time: 5, reference: 6.8911}
  assets: {mean: a, target: K}
