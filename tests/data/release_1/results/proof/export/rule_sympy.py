"""An update rule found by Stepsmith: x <- x + step."""

import sympy

f = sympy.Symbol("f", real=True)
step = sympy.S.One*(-0.12334649168447473*f)
