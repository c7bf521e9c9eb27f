# A mean-field game: each player wants to be near 0, and dislikes crowds. With u = p x^2 + const the density is normal,
# with the variance 1/(4 p), and 2 p^2 + (rho + 2 k) p = 1. That closed form is the reference.
title: A congestion game
coordinates: [x]
domain: {type: box, bounds: [[-5, 5]]}
define:
  rho: 1
  k: 0.5                            # the dislike of crowds
  p: (sqrt((rho + 2*k)^2 + 8) - rho - 2*k)/4
controls:
  a: {from: -infinite, to: infinite}
coefficients: {sigma: 1, drift: a, discount: rho, source: a^2/2 + x^2 + k*log(density)}
boundary: {type: neumann, value: 10*p}
time: {horizon: infinite}
distribution: stationary
tolerance: 1e-3
probes:
  variance: {mean: x^2, reference: 1/(4*p)}
