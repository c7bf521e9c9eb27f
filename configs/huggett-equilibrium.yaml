# Households lend to each other and can borrow up to a limit. The interest rate r makes their mean assets zero.
# The model is Huggett's, in the form of Achdou, Han, Lasry, Lions and Moll (2022). The reference is from upwind
# differences on a graded mesh, extrapolated.
title: Huggett's equilibrium
coordinates: [a]
domain: {type: box, bounds: [[-0.15, 5]]}
define: {gamma: 2, rho: 0.05, r: 0.03}
regimes:
  states: {z: [0.1, 0.2]}     # the income
  rates: [[-1.2, 1.2], [1.2, -1.2]]
controls:
  c: {from: 0, to: infinite}
optimize: sup
coefficients:
  drift: z + r*a - c
  discount: rho
  source: c^(1 - gamma)/(1 - gamma)
boundary: {type: constrained}
time: {horizon: infinite}
distribution: stationary
calibrate:
  r: {from: 0.001, to: 0.045, reference: 0.036099}
tolerance: 1e-4
probes:
  assets: {mean: a, target: 0}
  consumption: {at: 0, regime: 1, of: c}
