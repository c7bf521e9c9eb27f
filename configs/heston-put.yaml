# A European put under Heston's stochastic volatility. No edge has data: at v = 0 the equation itself holds, although
# Feller's condition fails and that edge is reached, and the other three cut off a far field.
# Reference: QuantLib's analytic engine, with the parameters of its test suite (fdheston.cpp).
# The box reaches far down, because prices that fall have a heavy tail: a cut at y = -1.5 would add 1e-3 to the price.
title: Heston put
coordinates: [y, v]           # log(S/K), and the variance
domain: {type: box, bounds: [[-2.25, 0.75], [0, 0.48]]}
define: {K: 100, r: 0.05, kappa: 2.5, theta: 0.04, xi: 0.66, rho: -0.8, payoff: "max(K - K*exp(y), 0)"}
coefficients:
  sigma:
    - [sqrt(v), 0]
    - [rho*xi*sqrt(v), xi*sqrt((1 - rho^2)*v)]
  drift: [r - v/2, kappa*(theta - v)]
  discount: r
terminal: payoff
boundary: {default: {type: free}}
method: auto
mesh:
  levels: [48, 96, 192, 384]
time:
  horizon: 1
probes:
  price: {at: [0, 0.04], reference: 5.1375587}
