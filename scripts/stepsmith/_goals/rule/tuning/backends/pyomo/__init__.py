"""The unrolled iteration as a Pyomo model, and the global solvers that take one.

`model` builds it, and `coverage` checks that a bound on it is a bound on the rule. `solver` is the
interface that `scip` and `baron` implement.
"""
