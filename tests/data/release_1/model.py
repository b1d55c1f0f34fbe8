import numpy as np


def valley(x, a):
    return x[0] ** 2 + a * x[1] ** 2, np.array([2 * x[0], 2 * a * x[1]])
