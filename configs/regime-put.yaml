# An American put whose volatility and interest rate switch at random between two pairs of values.
# The model is Khaliq and Liu's; the references come from a separate program.
title: American put with two regimes
coordinates: [S]
domain: {type: box, bounds: [[0, infinite]]}
regimes:
  states: [{v: 0.8, r: 0.1}, {v: 0.3, r: 0.05}]
  rates: [[-6, 6], [9, -9]]
define:
  payoff: max(9 - S, 0)
coefficients: {sigma: v*S, drift: r*S, discount: r}
terminal: payoff
obstacle: {lower: payoff}
boundary: {type: free}
time:
  horizon: 1
tolerance: 1e-4
probes:
  wild: {at: 9, regime: 1, reference: 1.97200}
  calm: {at: 9, regime: 2, reference: 1.88245}
