problems:
  - name: bowl
    objective: x1^2 + a*x2^2 + sqrt(1 + x1^2)
    parameters: {a: {uniform: [2, 4]}}
    starts: [[1, 2]]
instances: {tune: 2, select: 2, test: 4}
steps: 3
bounds: {x: [-10, 10]}
grammar: {operators: ["+", "-", "*", "/"], operands: [x, g, dx, c]}
vae: {trees: 300, train: 250, iterations: 60}
search: {guesses: [classical], initial: 8, iterations: 8, batch: 2, block: 4}
minlp: {solvers: [scip], time_limit: 1}
plots: {dpi: 30}
