task: root
problems:
  - {equations: [x1^3 - 2], starts: [[2], [1]]}
steps: 2
bounds: {x: [-10, 10]}
grammar: {depth: 1, operators: ["*", "/"]}
search: {method: exhaustive, shards: 1}
tuner: {method: certified}
minlp: {solvers: []}
plots: {dpi: 30}
