# Merton's problem with the recursive utility of Epstein and Zin, in which the aversion to risk gamma and the
# elasticity of substitution psi are set apart. The source is Duffie and Epstein's aggregator, which uses u.
# The solution is a power of the wealth, and the best consumption is the share m of it.
title: Epstein-Zin utility
coordinates: [w]
domain: {type: box, bounds: [[0, infinite]]}
define:
  r: 0.02
  mu: 0.06
  vol: 0.2
  gamma: 3
  psi: 1.5
  rho: 0.05
  theta: (1 - gamma)/(1 - 1/psi)
  equivalent: ((1 - gamma)*u)^(1/(1 - gamma))       # the sure consumption that is as good as u
  m: psi*rho + (1 - psi)*(r + (mu - r)^2/(2*gamma*vol^2))
  scale: (rho^psi/m)^(1/(psi - 1))
controls:
  c: {from: 0, to: infinite}
  stock: {from: -infinite, to: infinite}            # as a share of the wealth
optimize: sup
coefficients:
  sigma: stock*vol*w
  drift: (r + stock*(mu - r))*w - c
  source: rho*theta*u*((c/equivalent)^(1 - 1/psi) - 1)
terminal: (scale*w)^(1 - gamma)/(1 - gamma)         # what it is worth to go on for ever
boundary: {type: free}
time:
  horizon: 5
tolerance: 1e-4
probes:
  consumption: {at: 1, of: c, reference: 0.37/6}
  share: {at: 1, of: stock, reference: 1/3}
