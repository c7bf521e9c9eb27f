# Two aircraft fly at the same speed. (x, y, psi) is the place and heading of the pursuer, as the evader sees them.
# u is the least distance, less 5, that the evader can secure by turning at the rate a, however the pursuer turns.
# So u <= 0 is the set from which a collision can be forced: a backward reachable set.
# The game is Merz's, as in Mitchell, Bayen and Tomlin (2005). The reference, good to 5e-3, is the pursuer's best reply
# to a hard turn.
title: Two aircraft
coordinates: [x, y, psi]
domain: {type: box, bounds: [[-6, 20], [-10, 10], [0, 2*pi]], periodic: [false, false, true]}
define:
  gap: hypot(x, y) - 5
controls: {a: [-1, 1], b: [-1, 1]}
optimize: {a: sup, b: inf}
coefficients:
  drift: [-5 + 5*cos(psi) + a*y, 5*sin(psi) - a*x, b - a]
terminal: gap
obstacle: {upper: gap}        # the pursuer may end the game at any time
boundary: {type: free}
time:
  horizon: 2.8
tolerance: 0.05
probes:
  side: {at: [10, -5, pi/2], reference: -1.4644}
