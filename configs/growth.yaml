# The neoclassical growth model: consume c of the output of the capital k, which must stay in its interval.
# With these parameters, from EconPDEs.jl, there is a closed form, and the best c is 0.375 k^0.3.
title: Neoclassical growth
coordinates: [k]
domain: {type: box, bounds: [[0.37, 18.5]]}
controls:
  c: {from: 0, to: infinite}
optimize: sup
coefficients:
  drift: 0.5*k^0.3 - 0.05*k - c
  discount: 0.01
  source: -c^(-3)/3
boundary: {default: {type: constrained}}
exact: -5*0.375^(-4)*k^(-0.2)
time:
  horizon: infinite
tolerance: 1e-3
probes:
  value: {at: 2, reference: -5*0.375^(-4)*2^(-0.2)}
