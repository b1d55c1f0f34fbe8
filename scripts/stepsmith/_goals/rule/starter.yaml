# A Stepsmith study: a family of problems, and where to look for a rule that solves them fast.
# Check it with `stepsmith check FILE`; run it with `stepsmith run FILE`.

task: minimize            # or root, with `equations: [...]` in place of `objective`

problems:
  - name: valley
    # A formula in x1, x2, ... Other kinds: least_squares, logistic, quadratic, fit, python.
    objective: (x1 - a)^2 + b*(x2 - x1)^2 + sqrt(1 + x2^2)
    parameters:           # drawn anew for each instance
      a: {uniform: [-2, 2]}
      b: {log_uniform: [2, 8]}
    starts: {normal: [0, 2]}    # or a list, such as [[0, 0], [1, -1]]

# How many instances tune the constants, choose among the finalists, and give the reported result.
instances: {tune: 24, select: 32, test: 100}

steps: 10                 # the rule is scored after this many
metric: gradient_l2
aggregate: geometric_mean # so that each instance counts alike; or mean, max

grammar:
  depth: 3
  operators: ["+", "-", "*", "/"]   # also sin, cos, exp, sqrt, abs, sign, dot, norm
  operands: [g, dx, dg, c]          # gradient, last step, change in gradient, constant; also x, k, f, h
  max_size: 17
  vanish: true            # only rules whose step is zero at a solution

search:
  guesses: [classical]    # start from the textbook rules; add your own, such as "c*g + c*dg"
  initial: 16
  iterations: 60
  batch: 4

minlp: {solvers: []}      # the paper's mixed-integer baseline suits only the smallest studies
