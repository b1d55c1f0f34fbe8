"""The unrolled iteration as a Pyomo model, and the global solvers that take one."""
