# The share a of wealth x to hold in a risky asset, for the utility 2 sqrt(x). The best share is 0.125.
# The solution is in closed form; the parameters are NonvarFEM's.
title: Merton portfolio
coordinates: [x]
domain: {type: box, bounds: [[0, 10]]}
controls:
  a: {from: 0, to: 1, points: 4*sqrt(n)}        # refined with the mesh
optimize: sup
coefficients:
  sigma: 1.2*a*x
  drift: x*(0.01 + 0.09*a)
exact: 2*sqrt(x)*exp(0.0078125*(T - t))
mesh:
  levels: [100, 200, 400, 800, 1600, 3200]
time:
  horizon: 1
  dt: h
# sqrt(x) is not Lipschitz: the largest error, next to x = 0, has order 1/4, and the probe's has order 1.
probes:
  middle: {at: 5, reference: 2*sqrt(5)*exp(0.0078125)}
