# A floating-strike lookback put, which pays the running maximum less the price. In x = price/maximum, a new maximum
# is a Robin condition at x = 1. The reference is the closed form.
title: Lookback put
coordinates: [x]
domain: {type: box, bounds: [[0, 1]]}
coefficients:
  sigma: 0.3*x
  drift: 0.1*x
  discount: 0.1
terminal: 100*(1 - x)
boundary:
  x_min: {type: free}
  x_max: {type: robin, coefficient: -1, value: 0}     # u_x - u = 0
time:
  horizon: 0.5
tolerance: 1e-4
probes:
  price: {at: 1, reference: 15.3525555}
