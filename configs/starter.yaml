# A problem of your own starts here. The equation, for 0 <= t < T and x in the domain, is
#
#   u_t + opt_a [ 1/2 tr(sigma sigma^T D2u) + drift . Du - discount u + source ] = 0,
#
# with u = terminal at t = T and u = boundary on the boundary. Any number may be a formula.
# Try `hjbstop check`, `hjbstop run --save`, `hjbstop plot` and `hjbstop simulate` on it as it stands.
title: Steering a particle out of a square

# Also: disk, annulus, ellipse, ball, polygon, mesh.
domain: {type: box, bounds: [[-1, 1], [-1, 1]]}
coordinates: [x, y]

# Names for use in any formula. `--set speed=2` changes one for a run.
define:
  speed: 1
  noise: 0.5

# A list of values, or an interval. Its points may grow with the level n; without any, it is continuous.
# Leave `controls` out for a linear equation.
controls:
  angle: {from: 0, to: 2*pi, points: n, periodic: true}
optimize: inf

coefficients:
  sigma: noise                # a scalar is a multiple of the identity; or give N rows of p entries
  drift: [speed*cos(angle), speed*sin(angle)]
  discount: 0
  source: 1                   # a running cost of 1, so u is the least expected time to get out, or to T
terminal: 0
boundary: 0                   # or by part: {x_min: 1, x_max: {type: neumann}, default: 0}

# If you know the solution, give it as `exact` to get errors in place of changes between levels.
# With `source: manufactured`, any smooth `exact` becomes the solution.

# Refine until the probes are known this well. To choose the levels yourself, write `mesh: {levels: [16, 32, 64]}`.
tolerance: 1e-2
time:
  horizon: 1                  # or `infinite`, with no `terminal`

probes:                       # values to report at t = 0
  centre: [0, 0]
