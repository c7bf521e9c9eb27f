# A call on a price whose logarithm jumps up or down by an exponential amount. The density jumps at 0.
# The reference is that of QuantPDE's jump_diffusion.cpp.
title: Call in Kou's jump diffusion
coordinates: [S]
domain: {type: box, bounds: [[0, infinite]]}
define:
  r: 0.05
  p: 0.3445
  up: 3.0465
  down: 3.0775
  mean_jump: p*up/(up - 1) + (1 - p)*down/(down + 1) - 1
coefficients:
  sigma: 0.15*S
  drift: (r - 0.1*mean_jump)*S     # the drift is never compensated for you
  discount: r
jumps:
  - rate: 0.1
    to: {S: S*exp(Y)}
    size:
      Y:
        density: where(Y > 0, p*up*exp(-up*Y), (1 - p)*down*exp(down*Y))
        from: -infinite
        to: infinite
terminal: max(S - 100, 0)
boundary: {type: free}
time:
  horizon: 0.25
tolerance: 1e-3
probes:
  price: {at: 100, reference: 3.973479}
