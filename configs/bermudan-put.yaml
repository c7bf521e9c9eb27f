# A put that may be exercised at the end of each quarter. The reference is from QuantLib's finite differences, refined.
title: Bermudan put
coordinates: [S]
domain: {type: box, bounds: [[0, infinite]]}
define:
  r: 0.05
  v: 0.25
  payoff: max(100 - S, 0)
coefficients: {sigma: v*S, drift: r*S, discount: r}
dates:
  - {at: [0.25, 0.5, 0.75], obstacle: {lower: payoff}}
terminal: payoff
boundary: {type: free}
time:
  horizon: 1
tolerance: 1e-4
probes:
  price: {at: 100, reference: 7.83452}
