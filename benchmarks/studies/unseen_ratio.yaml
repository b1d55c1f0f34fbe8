problems:
  - {name: booth, objective: (x1 + 2*x2 - 7)^2 + (2*x1 + x2 - 5)^2, starts: [[4, 5], [0.5, 1]]}
  - {name: entropy, objective: x1*log(x1) + x2*log(x2) + (x1 + x2 - 4)^2, starts: [[3, 4], [0.5, 1.5]]}
bounds: {x: [0.01, 10]}
grammar: {operators: ["+", "-", "*", "/"]}
search: {initial: 10, iterations: 21}
