# A call that is worthless once the price has touched either barrier, under Black-Scholes.
# Reference: QuantLib's test suite (doublebarrieroption.cpp), after Haug.
title: Double knock-out call
coordinates: [S]
domain: {type: box, bounds: [[80, 120]]}
define: {r: 0.1, v: 0.25, K: 100}
coefficients:
  sigma: v*S
  drift: r*S
  discount: r
terminal: max(S - K, 0)
boundary: 0                   # it disagrees with the payoff at S = 120, so `check` warns of that corner
time:
  horizon: 0.25
tolerance: 1e-4
probes:
  price: {at: 100, reference: 2.6387}
