# A call on S = 100 exp(y), where y jumps up or down by an exponential amount. The density jumps at 0.
# The reference is that of QuantPDE's jump_diffusion.cpp.
title: Call in Kou's jump diffusion
coordinates: [y]
domain: {type: box, bounds: [[-2, 2]]}
define:
  r: 0.05
  p: 0.3445
  up: 3.0465
  down: 3.0775
  mean_jump: p*up/(up - 1) + (1 - p)*down/(down + 1) - 1
coefficients:
  sigma: 0.15
  drift: r - 0.15^2/2 - 0.1*mean_jump      # the drift is never compensated for you
  discount: r
jumps:
  - rate: 0.1
    to: {y: y + Y}
    size:
      Y:
        density: where(Y > 0, p*up*exp(-up*Y), (1 - p)*down*exp(down*Y))
        from: -infinite
        to: infinite
terminal: max(100*exp(y) - 100, 0)
boundary:                                  # also read wherever a jump lands outside
  y_min: 0
  y_max: 100*exp(y) - 100*exp(-r*(T - t))
method: auto
mesh:
  levels: [200, 400, 800, 1600]
time:
  horizon: 0.25
probes:
  price: {at: 0, reference: 3.973479}
