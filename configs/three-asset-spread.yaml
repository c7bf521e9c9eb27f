# A call on S1 - S2 - S3 with strike 30, under Black-Scholes with correlated assets, in log prices.
# Reference: QuantLib's test suite (basketoption.cpp), after Deng, Li and Zhou.
title: Three-asset spread
coordinates: [y1, y2, y3]     # log(S1/150), log(S2/60) and log(S3/50)
domain: {type: box, bounds: [[-w, w], [-w, w], [-w, w]]}
define:
  w: 0.75                     # five standard deviations
  r: 0.05
  v: 0.3
  rho12: 0.2
  rho13: 0.8
  rho23: 0.4
  L22: sqrt(1 - rho12^2)      # the Cholesky factor of the correlation
  L32: (rho23 - rho12*rho13)/L22
  L33: sqrt(1 - rho13^2 - L32^2)
  spread: 150*exp(y1) - 60*exp(y2) - 50*exp(y3)
coefficients:
  sigma:
    - [v, 0, 0]
    - [v*rho12, v*L22, 0]
    - [v*rho13, v*L32, v*L33]
  drift: [r - v^2/2, r - v^2/2, r - v^2/2]
  discount: r
terminal: max(spread - 30, 0)
boundary: max(spread - 30*exp(-r*(T - t)), 0)
method: lattice
mesh:
  levels: [8, 16, 32, 64]
time:
  horizon: 91/365
  stepping: bdf2
probes:
  price: {at: [0, 0, 0], reference: 13.5670355}
