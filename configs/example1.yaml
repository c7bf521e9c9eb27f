# Example 1 of Xu and Yue. A hot spot cools along parallel field lines that end on a cold wall:
# a linear equation with rank-one diffusion, solved by four methods.
title: Parallel heat loss to a cold wall
domain: {type: disk, center: [0, 0], radius: 1}
define:
  c: 1/2                                # dt = c h; the paper also tries 1/4 and 1
  xi: sqrt(3)/2*x1 + x2/2               # along the field line
  z: -x1/2 + sqrt(3)/2*x2               # across it
  l: sqrt(max(1 - z^2, 1e-30))          # half the length of its chord
  series: >
    4*l^2 * sum((-1)^k / ((k + 1/2)*pi)^3 * cos((k + 1/2)*pi*xi/l)
                * exp(-((k + 1/2)*pi)^2 * (T - t) / (2*l^2)), k, 0, 39)
coefficients:
  sigma: [sqrt(3)/2, 1/2]
terminal: 1 - x1^2 - x2^2
boundary: 0
# Forty terms leave a tail below 1e-14 once T - t > 0.004.
exact: where(t < T, series, 1 - x1^2 - x2^2)
barrier: 1 - x1^2 - x2^2
lifting: 0
mesh:
  levels: [24, 48, 96, 192]
time:
  horizon: 1/4
  dt: c*h
error: {times: initial}
cases:
  stopped: {method: stopped}
  lisl-explicit: {method: lisl-explicit}
  lisl-cn: {method: lisl-cn, linear_solver: lu}
  endpoint: {method: endpoint}
