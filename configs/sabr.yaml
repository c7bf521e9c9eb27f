# A call on a forward F under the SABR model. F stays at 0 once it is there.
# The reference, good to 1e-5, is from central differences on F < 3500, extrapolated. F has a very heavy tail: QuantLib's
# engine gives 0.11166 on its default range, and 0.1124 on a wider one.
title: SABR call
coordinates: [F, x]           # x is the logarithm of the volatility
domain: {type: box, bounds: [[0, infinite], [-infinite, infinite]]}
define: {beta: 0.6, nu: 1, rho: 0.25}
coefficients:
  sigma:
    - [exp(x)*F^beta, 0]
    - [rho*nu, nu*sqrt(1 - rho^2)]
  drift: [0, -nu^2/2]
terminal: max(F - 1.5, 0)
boundary: {F_min: 0}
time:
  horizon: 2
tolerance: 2e-4
probes:
  price: {at: [1, log(0.35)], reference: 0.11247}
