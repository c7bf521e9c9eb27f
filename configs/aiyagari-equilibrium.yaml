# Households with a random productivity z save in capital, which firms rent. The capital K sets the interest rate and
# the wage, and must equal the mean assets. The model is Aiyagari's, in the form of Achdou, Han, Lasry, Lions and
# Moll (2022). The reference, good to 2e-5, is from a separate program with upwind differences, extrapolated.
title: Aiyagari's equilibrium
coordinates: [a, z]
domain: {type: box, bounds: [[-1, 30], [0.5, 1.5]]}
define:
  K: 3.8
  r: 0.35*K^(-0.65) - 0.1
  w: 0.65*K^0.35
controls:
  c: {from: 0, to: infinite}
optimize: sup
coefficients:
  sigma: [0, 0.1]
  drift: [w*z + r*a - c, 0.3*(1 - z)]
  discount: 0.05
  source: -1/c
boundary: {a_min: {type: constrained}, a_max: {type: constrained}, default: {type: neumann}}
time: {horizon: infinite}
distribution: stationary
calibrate:
  K: {from: 3.69, to: 5, reference: 3.72414}
tolerance: 2e-3
probes:
  assets: {mean: a, target: K}
  rate: {mean: r}
