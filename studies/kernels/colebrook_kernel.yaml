# Colebrook's equation for turbulent pipe flow. x is 1/sqrt(f), for Darcy's friction factor f.
task: root
problems:
  - equations: [x + 2*log10(roughness/3.7 + 2.51*x/Re)]
    parameters:
      Re: {log_uniform: [4e3, 1e8]}
      roughness: {uniform: [0, 0.05]}
    starts: [[7]]
goal: {kind: kernel, max_error: 1e-8}
