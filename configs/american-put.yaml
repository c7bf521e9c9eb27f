# Early exercise is a lower obstacle: the price never falls below the payoff.
# Reference: QuantLib's test suite (americanoption.cpp), a premium of 0.1069527 over the European 9.4624926.
title: American put
coordinates: [S]
domain: {type: box, bounds: [[0, infinite]]}
define:
  r: 0.05
  q: 0.05
  v: 0.25
  payoff: max(100 - S, 0)
coefficients:
  sigma: v*S
  drift: (r - q)*S
  discount: r
terminal: payoff
boundary: {type: free}
obstacle: {lower: payoff}
time:
  horizon: 1
tolerance: 1e-4
probes:
  price: {at: 100, reference: 9.569445}
