# An American put under Heston's stochastic volatility.
# Reference, good to 1e-4: QuantLib's test suite (fdheston.cpp), after Ikonen and Toivanen.
title: Heston American put
coordinates: [y, v]           # log(S/K), and the variance
domain: {type: box, bounds: [[-1, 1], [0, 1]]}
define: {K: 10, r: 0.1, kappa: 5, theta: 0.16, xi: 0.9, rho: 0.1, payoff: "max(K - K*exp(y), 0)"}
coefficients:
  sigma:
    - [sqrt(v), 0]
    - [rho*xi*sqrt(v), xi*sqrt((1 - rho^2)*v)]
  drift: [r - v/2, kappa*(theta - v)]
  discount: r
terminal: payoff
obstacle: {lower: payoff}
boundary: {default: {type: free}}
method: auto
mesh:
  levels: [20, 40, 80, 160]
time:
  horizon: 0.25
probes:
  price: {at: [0, 0.0625], reference: 0.52004}
