# The control is the direction of the drift. The diffusion depends on time, and vanishes at the origin.
# The problem is NonvarFEM's, after Jensen and Smears.
title: Steering on a triangle
coordinates: [x, y]
domain:
  type: polygon
  vertices: [[0, -1], [sqrt(3)/2, 1/2], [-sqrt(3)/2, 1/2]]
define:
  z: sqrt((x^2 + y^2)/(2 - t))
controls:
  a: {from: 0, to: 2*pi, points: 2*sqrt(n), periodic: true}
coefficients:
  sigma: sqrt(z)
  drift: [cos(a)/(2*sqrt(2 - t)), sin(a)/(2*sqrt(2 - t))]
  source: -z/(2*(2 - t))
exact: exp(-z) + z
mesh:
  levels: [12, 24, 48, 96]
time:
  horizon: 1
probes:
  origin: {at: [0, 0], reference: 1}
