task: root
problems:
  - equations: [x1 + 2*log(a + b*x1)]
    parameters: {a: {uniform: [0.01, 0.1]}, b: {uniform: [0.005, 0.05]}}
    starts: [[3]]
steps: 2
instances: {tune: 6}
grammar: {depth: 3, operators: ["+", "*"], operands: [f, df, c], max_size: 13}
