# The figures of Tables 1-4 in Haoran Xu and Xingye Yue, "Error Bounds for Boundary-Stopped Positive Cubature
# Schemes for Degenerate Hamilton-Jacobi-Bellman Equations", to the digits that are printed there.
# Table 3 prints N = n, and its h is 1/n. The first level has no order.
example1:
  stopped:
    n: &n1 24 48 96 192
    h: &h1 5.827e-2 2.929e-2 1.468e-2 7.354e-3
    steps: &steps1 9 18 35 68
    error: 6.388e-3 3.183e-3 1.642e-3 8.083e-4
    order: none 1.013 0.959 1.025
  lisl-explicit:
    n: *n1
    h: *h1
    steps: 38 108 299 834
    error: 5.497e-3 3.680e-3 1.927e-3 1.008e-3
    order: none 0.583 0.937 0.938
  lisl-cn:
    n: *n1
    h: *h1
    steps: *steps1
    error: 6.350e-3 3.903e-3 2.015e-3 1.037e-3
    order: none 0.708 0.957 0.961
  endpoint:
    n: *n1
    h: *h1
    steps: *steps1
    error: 1.227e-1 8.381e-2 7.564e-2 5.195e-2
    order: none 0.554 0.148 0.544
example2:
  "":
    n: &n2 12 24 48 96 192 384
    h: &h2 1.149e-1 5.827e-2 2.929e-2 1.468e-2 7.354e-3 3.680e-3
    steps: &steps2 4 11 28 76 203 546
    error: 4.028e-2 1.450e-2 5.878e-3 2.455e-3 1.055e-3 5.146e-4
    order: none 1.505 1.312 1.264 1.222 1.036
example3:
  "":
    n: 20 40 80 160 320 640
    h: 5.000e-2 2.500e-2 1.250e-2 6.250e-3 3.125e-3 1.563e-3
    steps: 5 10 20 40 80 160
    error: 1.508e0 4.866e-1 2.131e-1 9.728e-2 4.564e-2 2.186e-2
    order: none 1.632 1.192 1.131 1.092 1.062
example4:
  full-rank:
    n: *n2
    h: *h2
    steps: *steps2
    error: 4.008e-2 1.468e-2 6.012e-3 2.507e-3 1.079e-3 5.232e-4
    order: none 1.479 1.298 1.267 1.219 1.045
  rank-one:
    n: *n2
    h: *h2
    steps: *steps2
    error: 4.129e-2 1.540e-2 6.343e-3 2.655e-3 1.210e-3 5.626e-4
    order: none 1.452 1.290 1.261 1.137 1.106
