# The Colebrook equation for pipe friction, in x1 = 1/sqrt(friction factor). A network solver
# evaluates it for every pipe in every iteration, so the aim is one step from a fixed start.
task: root
problems:
  - name: colebrook
    equations: [x1 + 2*log10(roughness/3.7 + 2.51*x1/Re)]
    parameters:
      Re: {log_uniform: [4000, 1e8]}
      roughness: {log_uniform: [1e-6, 0.05]}
    starts: [[7]]
instances: {tune: 40, select: 200, test: 1000}
steps: 1
metric: residual_l1
grammar:
  depth: 4
  operators: ["+", "-", "*", "/", sqrt, abs]
  operands: [f, df, d2f, c]
  max_size: 25
  vanish: true
# Forms are cheap to tune here, so many quick proposals beat a few careful ones.
search: {method: evolution, guesses: [classical], initial: 20, iterations: 3000, batch: 4, block: 1000}
tuner: {samples: 6000}
minlp: {solvers: []}
