# A car steers and accelerates toward a disk of radius 1, while a disturbance works on its speed.
# u is the least distance from the disk that it can be sure to come within, so u <= 0 is the set that reaches it in time.
# The probe heads straight for the disk, so its reference is 4 - 1 - (1 + 0.7/2), at the net acceleration 0.7.
title: A car with four axes
coordinates: [x, y, heading, speed]
domain: {type: box, bounds: [[-5, 5], [-5, 5], [-pi, pi], [0, 3]], periodic: [false, false, true, false]}
define:
  gap: hypot(x, y) - 1
controls: {turn: [-1, 1], push: [-1, 1], drag: [-0.3, 0.3]}
optimize: {turn: inf, push: inf, drag: sup}
coefficients:
  drift: [speed*cos(heading), speed*sin(heading), turn, push - drag]
terminal: gap
obstacle: {upper: gap}
boundary: {type: free}
time:
  horizon: 1
tolerance: 0.05
probes:
  ahead: {at: [-4, 0, 0, 1], reference: 1.65}
