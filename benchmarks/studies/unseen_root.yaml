task: root
problems:
  - {name: cubic, equations: [x1^3 - 2*x1 - 5], starts: [[3], [1.6]]}
  - {name: lambert, equations: [x1*exp(x1) - 2], starts: [[1.5], [0.3]]}
steps: 2
bounds: {x: [-10, 10]}
grammar: {operators: ["+", "-", "*", "/"]}
search: {initial: 10, iterations: 21}
