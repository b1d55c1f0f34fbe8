# A Stepsmith study: a family of problems, and a fixed number of steps to spend on each.
# Check it with `stepsmith check FILE`; run it with `stepsmith run FILE`.

task: root                # or fixed_point; or minimize, with `objective` in place of `equations`

problems:
  - name: diode
    # The voltage across a diode behind a resistor. For your own code: `python: model.py:function`.
    equations: [x + leak*(exp(x) - 1) - supply]
    parameters:           # drawn anew for each instance
      leak: {log_uniform: [0.01, 0.1]}
      supply: {uniform: [2, 8]}
    starts: [[3]]

# How many instances tune the constants, choose among the finalists, and give the reported result.
instances: {tune: 48, select: 48, test: 100}

steps: 2                  # the rule is scored after this many
aggregate: mean           # of the residual; or geometric_mean, max

grammar:
  depth: 4
  operators: ["+", "-", "*", "/"]
  # The residual and its derivatives, a constant, and one for each step. Also x, dx, dg and k.
  operands: [f, df, d2f, c, ck]
  max_size: 21
  vanish: true            # only rules whose step is zero at a solution

search:
  guesses: [classical]    # start from the textbook rules; add your own, such as "c*f/(df + c*f)"
  initial: 16
  iterations: 60
  batch: 4

minlp: {solvers: []}      # the paper's mixed-integer baseline suits only the smallest studies
