# The temperature of a surface that sheds a heat flux q by radiation and convection, in SI units.
# Held out: written after the search was final.
task: root
problems:
  - equations: [emissivity*5.670374e-8*(T^4 - ambient^4) + h*(T - ambient) = q]
    unknowns: [T]
    parameters:
      q: {uniform: [0, 5000]}
      h: {log_uniform: [5, 100]}
      emissivity: {uniform: [0.1, 0.95]}
      ambient: {uniform: [250, 320]}
    starts: [[ambient + q/(h + 6*emissivity)]]
goal: {kind: kernel, max_error: 1e-8}
