# A put that may be exercised at the end of each quarter. The reference is from QuantLib's finite differences, refined.
title: Bermudan put
coordinates: [S]
domain: {type: box, bounds: [[0, 400]]}
define:
  r: 0.05
  v: 0.25
  payoff: max(100 - S, 0)
coefficients: {sigma: v*S, drift: r*S, discount: r}
dates:
  - {at: [0.25, 0.5, 0.75], obstacle: {lower: payoff}}
terminal: payoff
boundary: {S_min: {type: free}, S_max: 0}
method: auto
mesh:
  levels: [200, 400, 800, 1600]
time:
  horizon: 1
probes:
  price: {at: 100, reference: 7.83452}
