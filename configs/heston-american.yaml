# An American put under Heston's stochastic volatility.
# Reference, good to 1e-4: QuantLib's test suite (fdheston.cpp), after Ikonen and Toivanen.
title: Heston American put
coordinates: [S, v]           # the price, and its variance
domain: {type: box, bounds: [[0, infinite], [0, infinite]]}
define: {K: 10, r: 0.1, kappa: 5, theta: 0.16, xi: 0.9, rho: 0.1, payoff: "max(K - S, 0)"}
coefficients:
  sigma:
    - [S*sqrt(v), 0]
    - [rho*xi*sqrt(v), xi*sqrt((1 - rho^2)*v)]
  drift: [r*S, kappa*(theta - v)]
  discount: r
terminal: payoff
obstacle: {lower: payoff}
boundary: {type: free}
time:
  horizon: 0.25
tolerance: 2e-4
probes:
  price: {at: [10, 0.0625], reference: 0.52004}
