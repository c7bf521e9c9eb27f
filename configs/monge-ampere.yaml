# The Monge-Ampere equation det D2u = f for a convex u, as the inf of tr(D D2u) - 2 sqrt(f det D) over the symmetric
# D >= 0 of trace 1. Such a D has the eigenvalues s and 1 - s, turned by an angle.
title: Monge-Ampere
coordinates: [x, y]
domain: {type: box, bounds: [[0, 1], [0, 1]]}
define:
  f: (1 + x^2 + y^2)*exp(x^2 + y^2)
controls:
  s: {from: 0, to: 1/2}
  angle: {from: 0, to: pi, periodic: true}
coefficients:
  sigma:
    - [sqrt(2*s)*cos(angle), -sqrt(2*(1 - s))*sin(angle)]
    - [sqrt(2*s)*sin(angle), sqrt(2*(1 - s))*cos(angle)]
  source: -2*sqrt(f*s*(1 - s))
exact: exp((x^2 + y^2)/2)
method: lattice
mesh:
  levels: [4, 8, 16, 32]
time:
  horizon: infinite
probes:
  centre: {at: [0.5, 0.5], reference: exp(1/4)}
