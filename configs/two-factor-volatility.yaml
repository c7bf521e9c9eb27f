# The highest price of a butterfly on the larger of two assets, with uncertain volatilities and correlation.
# In log prices the coefficients are constant. The parameters are those of ikossaczky/Tree-Grid-method.
# The reference is good to 3e-4; it was computed by FFT with piecewise constant controls, and extrapolated.
title: Two-factor uncertain volatility
coordinates: [y1, y2]         # log(S1/40) and log(S2/40)
domain: {type: box, bounds: [[-1.3, 1.3], [-1.3, 1.3]]}
define:
  r: 0.05
  S: 40*exp(max(y1, y2))
  payoff: max(S - 34, 0) - 2*max(S - 40, 0) + max(S - 46, 0)
controls:
  v1: {from: 0.3, to: 0.5, points: 3}
  v2: {from: 0.3, to: 0.5, points: 3}
  rho: [0.3, 0.5]
optimize: sup
coefficients:
  sigma:
    - [v1, 0]
    - [rho*v2, sqrt(1 - rho^2)*v2]
  drift: [r - v1^2/2, r - v2^2/2]
  discount: r
terminal: payoff
boundary: payoff
method: lattice
mesh:
  levels: [26, 52, 104, 208]
time:
  horizon: 0.25
  stepping: bdf2
probes:
  price: {at: [0, 0], reference: 2.6836}
