# A zero-coupon bond when the short rate r follows Cox, Ingersoll and Ross. The rate never leaves through 0, so no
# data belong there; any that were given would spoil the answer. The reference is the closed form.
title: CIR bond
coordinates: [r]
domain: {type: box, bounds: [[0, infinite]]}
coefficients:
  sigma: 0.2*sqrt(r)
  drift: 0.5*(0.05 - r)
  discount: r
terminal: 1
boundary: {r_min: {type: free}}
time:
  horizon: 5
tolerance: 1e-6
probes:
  price: {at: 0.05, reference: 0.78562362187}
  duration: {at: 0.05, of: "-diff(u, r)/u"}
