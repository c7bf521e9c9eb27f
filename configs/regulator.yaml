# Bring a mass at x with the velocity v to rest at 0, by a force a that has a price. Only the velocity has noise.
# The reference is from the algebraic Riccati equation.
title: Linear-quadratic regulator
coordinates: [x, v]
domain: {type: box, bounds: [[-infinite, infinite], [-infinite, infinite]]}
controls:
  a: {from: -infinite, to: infinite}
coefficients:
  sigma: [0, 0.3]
  drift: [v, a]
  discount: 0.2
  source: x^2 + v^2 + a^2
time:
  horizon: infinite
tolerance: 1e-4
probes:
  cost: {at: [1, 0], reference: 2.1571990358}
