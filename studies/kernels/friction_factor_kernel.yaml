# Colebrook's equation for the friction factor itself, to nearly the last digit.
task: root
problems:
  - equations: [1/sqrt(f) = -2*log10(roughness/3.7 + 2.51/(Re*sqrt(f)))]
    unknowns: [f]
    parameters:
      Re: {log_uniform: [4e3, 1e8]}
      roughness: {uniform: [0, 0.05]}
    starts: [[0.01]]
goal: {kind: kernel, max_error: 1e-14}
