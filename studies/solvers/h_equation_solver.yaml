# Chandrasekhar's H-equation of radiative transfer, on 200 nodes. The Jacobian turns singular as
# the albedo nears 1, and past 1 there is no solution.
task: fixed_point
problems:
  - name: h_equation
    python: h_equation.py:sweep
    variables: 200
    parameters:
      albedo: {uniform: [0.5, 0.99]}
    starts: {fill: 1}
tolerance: 1e-8
goal: {kind: solver}
