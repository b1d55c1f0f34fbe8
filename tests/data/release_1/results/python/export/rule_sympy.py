"""An update rule found by Stepsmith: x <- x + step."""

import sympy

dx = sympy.Symbol("dx", real=True)
step = sympy.S.One*(-0.31355885248081794 + 1.090996071271514*dx)
