"""Rigorous bounds on the value of an expression, at points and over boxes.

balls        values at points, in Arb's ball arithmetic
intervals    plain interval arithmetic
polynomials  the monomials of a Taylor model, and products of their coefficients
taylor       Taylor models; `extended` has them in twice the precision
incomplete   Taylor models of the incomplete gamma and beta functions
preparing    an expression in the few operators that have models
enclosing    the model of a whole expression, jumps and kinks included
slopes       the models of its derivatives
conditions   a model's sign on the part of a box where conditions hold
laurent      series at a zero, which `vanishing` uses to divide the zero out
machine      what is assumed of floating point and of the C library
rounding     a running error bound, which `adjoints` sharpens
"""
