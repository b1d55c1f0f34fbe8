"""An update rule found by Stepsmith: x <- x + step."""

import sympy

x = sympy.Symbol("x", real=True)
step = sympy.S.One*(0 - x)
