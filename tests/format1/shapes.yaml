# Every release must open the folder next to this file, which format 1 stored from this spec with
#   hjbstop run shapes.yaml --out . --save-times 0.1
# Never regenerate it; a new format gets a new folder.
title: Stored results
domain: {type: disk}
controls: {a: [-1, 1]}
coefficients: {sigma: 0.5, drift: [a, 0], source: manufactured}
exact: exp(-t)*sin(x1 + x2)
mesh: {levels: [2, 3]}
time: {horizon: 0.25}
probes: {p: {at: [0.55, 0.3], reference: sin(0.85)}}
cases:
  disk: {}
  box: {domain: {type: box, bounds: [[0, 1], [0, 1]]}, mesh: {levels: [[2, 3], [3, 4]]}}
  quadratic: {domain: {type: ellipse, semi_axes: [1, 0.8]}, interpolation: quadratic}
  lattice: {domain: {type: annulus, inner: 0.2, outer: 1}, method: lattice, mesh: {levels: [4, 6]}}
  polygon:
    domain: {type: polygon, vertices: [[0, 0], [1, 0], [1, 1]]}
    coefficients: {source: 1}
    exact: null
    terminal: 0
    boundary: 0
