# A call on a share that pays 4 in cash at t = 0.4. The references are by quadrature.
title: Call with a cash dividend
coordinates: [S]
domain: {type: box, bounds: [[0, infinite]]}
define: {r: 0.05, v: 0.25, K: 100}
coefficients: {sigma: v*S, drift: r*S, discount: r}
dates:
  - at: [0.4]
    to:
      S: max(S - 4, 0)
terminal: max(S - K, 0)
boundary: {type: free}
time:
  horizon: 1
tolerance: 1e-4
probes:
  price: {at: 100, reference: 10.153014}
cases:
  european: {}
  american:
    obstacle:
      lower: max(S - K, 0)
    probes: {price: {reference: 10.183752}}
