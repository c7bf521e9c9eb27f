# A central bank keeps the log exchange rate x near 0: steadily through the interest rate q, or at once by trading.
# The parameters are those of QuantPDE's exchange_rate.cpp; the reference comes from a separate program.
title: Exchange-rate intervention
coordinates: [x]
domain: {type: box, bounds: [[-2, 2]]}
controls:
  q: {from: -0.07, to: 0.07}
optimize: sup
coefficients:
  sigma: 0.3
  drift: -0.25*q
  discount: 0.02
  source: -x^2 - 3*q^2
impulses:
  - to: {x: z}
    choose: {z: {from: -2, to: 2}}
    add: -abs(z - x) - 0.1
terminal: 0
boundary: {type: free}
time:
  horizon: 10
tolerance: 1e-3
probes:
  value: {at: 0, reference: -1.59707}
