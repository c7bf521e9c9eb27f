# A European put under Heston's stochastic volatility. No edge has data: at v = 0 the equation itself holds, although
# Feller's condition fails and that edge is reached.
# Reference: QuantLib's analytic engine, with the parameters of its test suite (fdheston.cpp).
title: Heston put
coordinates: [S, v]           # the price, and its variance
domain: {type: box, bounds: [[0, infinite], [0, infinite]]}
define: {K: 100, r: 0.05, kappa: 2.5, theta: 0.04, xi: 0.66, rho: -0.8, payoff: "max(K - S, 0)"}
coefficients:
  sigma:
    - [S*sqrt(v), 0]
    - [rho*xi*sqrt(v), xi*sqrt((1 - rho^2)*v)]
  drift: [r*S, kappa*(theta - v)]
  discount: r
terminal: payoff
boundary: {type: free}
time:
  horizon: 1
tolerance: 1e-3
probes:
  price: {at: [100, 0.04], reference: 5.1375587}
