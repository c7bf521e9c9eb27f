# Example 2 of Xu and Yue. The control turns an anisotropic diffusion to one of three angles.
# The last term of the source makes the element of A nearest g(x) the best control.
title: Control-dependent anisotropic diffusion
domain: {type: disk, center: [0, 0], radius: 1}
controls:
  a: [-1, 0, 1]
define:
  nu: sqrt(0.08)
  theta: (30 + 20*a) * pi/180
  k: pi/2
  g: 0.9 * sin(k*x1) * cos(k*x2)
coefficients:
  sigma:
    - [nu*cos(theta), -sin(theta)]
    - [nu*sin(theta), cos(theta)]
  discount: 0.35
  source: -generator(exact) + 20*((a - g)^2 - inf((a - g)^2))
exact: >
  exp(-t) * (2 + 0.30*sin(k*x1)*cos(k*x2) + 0.20*cos(2*k*x1)*sin(k*x2)
               + 0.15*sin(2*k*x1)*sin(2*k*x2))
barrier: 1 - x1^2 - x2^2
cubature: rademacher
mesh:
  levels: [12, 24, 48, 96, 192, 384]
time:
  horizon: 0.25
  steps: [4, 11, 28, 76, 203, 546]      # dt ~ h^(10/7)
