# A pendulum with a motor that is too weak to lift it at once. The angle is 0 when it is upright. `run --save` gives a
# controller that swings it up and holds it there. So near the top the cost is that of the linear regulator, which is
# the reference, from Riccati's equation.
title: A pendulum
coordinates: [angle, speed]
domain: {type: box, bounds: [[-pi, pi], [-8, 8]], periodic: [true, false]}
controls:
  torque: {from: -3, to: 3}
coefficients:
  drift: [speed, 9.81*sin(angle) - 0.1*speed + torque]
  discount: 0.1
  source: 2*(1 - cos(angle)) + 0.1*speed^2 + 0.05*torque^2
boundary: {type: free}
time: {horizon: infinite}
tolerance: 0.005
probes:
  near: {at: [0.1, 0], reference: 0.0353}
