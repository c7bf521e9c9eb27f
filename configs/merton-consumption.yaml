# Merton's investor holds the share p of the wealth w in a risky asset, and consumes at the rate c.
# With QuantPDE's parameters the best p is 0.634921, and the best c is m w.
title: Merton's consumption and investment
coordinates: [w]
domain: {type: box, bounds: [[0, 200]]}
define:
  m: (0.1 - 0.3*(0.07 + 0.04^2/(2*0.3^2*0.7)))/0.7
controls:
  p: {from: -infinite, to: infinite}
  c: {from: 0, to: infinite}
optimize: sup
coefficients:
  sigma: 0.3*p*w
  drift: w*(0.07 + 0.04*p) - c
  discount: 0.1
  source: c^0.3/0.3
exact: m^(-0.7)*w^0.3/0.3     # also the boundary data; it is not Lipschitz at 0, where the largest error is
method: auto
mesh:
  levels: [25, 50, 100, 200]
time:
  horizon: infinite
probes:
  value: {at: 100, reference: m^(-0.7)*100^0.3/0.3}
