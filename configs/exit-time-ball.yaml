# The mean time that a Brownian motion takes to leave the unit ball, which is known in closed form.
title: Exit time from a ball
coordinates: [x, y, z]
domain: {type: ball, center: [0, 0, 0], radius: 1}
coefficients:
  sigma: 1
  source: 1
boundary: 0
exact: (1 - x^2 - y^2 - z^2)/3
mesh:
  levels: [4, 8, 16, 32]
time:
  horizon: infinite
probes:
  centre: {at: [0, 0, 0], reference: 1/3}
