# A household with the income z saves the assets a, and may borrow up to 0.02. Its income is low or high.
# The parameters are those of Moll's codes; the references come from a separate program.
title: Huggett's household
coordinates: [a]
domain: {type: box, bounds: [[-0.02, 2]]}
regimes:
  states: {z: [0.1, 0.2]}
  rates: [[-0.02, 0.02], [0.03, -0.03]]
controls:
  c: {from: 0, to: infinite}
optimize: sup
coefficients:
  drift: z + 0.03*a - c
  discount: 0.05
  source: -1/c
boundary: {type: constrained}
time:
  horizon: infinite
tolerance: 1e-3
probes:
  poor: {at: 0, regime: 1, reference: -178.67968}
  rich: {at: 0, regime: 2, reference: -128.04600}
