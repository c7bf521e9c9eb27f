# The lowest price of a butterfly spread when the volatility is only known to lie in [0.15, 0.25].
# The payoff has kinks of both signs, so the control switches; a scheme that is not monotone may go astray.
# Reference: QuantScale's test suite, after Pooley, Forsyth and Vetzal.
title: Uncertain-volatility butterfly
coordinates: [S]
domain: {type: box, bounds: [[0, 200]]}
define: {r: 0.1, K1: 90, K2: 110}
controls:
  v: [0.15, 0.25]             # the equation is linear in v^2, so the ends of the interval are enough
optimize: inf
coefficients:
  sigma: v*S
  drift: r*S
  discount: r
terminal: max(S - K1, 0) - 2*max(S - (K1 + K2)/2, 0) + max(S - K2, 0)
boundary: 0
method: lattice
mesh:
  levels: [100, 200, 400, 800, 1600]
time:
  horizon: 0.25
  stepping: bdf2
probes:
  price: {at: 100, reference: 2.29769}
