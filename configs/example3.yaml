# Example 3 of Xu and Yue. A G-heat equation on the torus, with four rank-one volatilities.
title: A finite-volatility G-heat equation
domain: {type: box, bounds: [[0, 1], [0, 1]], periodic: true}
controls:
  - {s1: 0.40, s2: 0}
  - {s1: 0, s2: 0.75}
  - {s1: 0.90/sqrt(2), s2: 0.90/sqrt(2)}
  - {s1: 0.60/sqrt(2), s2: -0.60/sqrt(2)}
optimize: sup
define:
  Psi: 2 + 0.20*cos(2*pi*x1) + 0.15*sin(2*pi*x2) + 0.10*cos(2*pi*(x1 + x2))
coefficients:
  sigma: [s1, s2]
  source: manufactured
exact: exp(1 - t) * Psi
mesh:
  levels: [20, 40, 80, 160, 320, 640]
time:
  horizon: 1
  steps: n/4
error: {times: initial}
