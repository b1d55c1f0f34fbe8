# The first eigenvalue of a cooling slab, from its Biot number: the root of x*tan(x) = Bi.
task: root
problems:
  - equations: [x*sin(x) = Bi*cos(x)]
    parameters:
      Bi: {log_uniform: [0.01, 100]}
    starts: [[sqrt(Bi/(1 + 0.4*Bi))]]
goal: {kind: kernel, max_error: 1e-8}
