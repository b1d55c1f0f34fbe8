"""The models of examples/ with their Jacobians, as a skilled user would write them for SciPy.

Each function takes the model's own arguments. It returns the value, and the slope by each unknown.
"""

import numpy as np

TR = 15.0


def t1_map(angle, S0, T1, B1):
    a, E = np.deg2rad(angle) * B1, np.exp(-TR / T1)
    cosine, sine = np.cos(a), np.sin(a)
    divisor = 1 - E * cosine
    shape = sine * (1 - E) / divisor
    return S0 * shape, [shape, S0 * E * TR / T1**2 * sine * (cosine - 1) / divisor**2]


def lifetimes(t, a1, tau1, a2, tau2, background, response):
    first, second = np.exp(-t / tau1), np.exp(-t / tau2)
    parts = first, first * t * (a1 / tau1**2), second, second * t * (a2 / tau2**2)
    seen = [np.convolve(response, each)[: len(t)] for each in parts]
    return a1 * seen[0] + a2 * seen[2] + background, [*seen, np.ones_like(t)]


def three_peaks(x, *p):
    value, slopes = p[9] + p[10] * x, []
    for a, c, w in (p[:3], p[3:6], p[6:9]):
        u = (x - c) / w
        shape = 1 / (1 + u * u)
        by_place = (2 * a / w) * u * shape * shape
        value = value + a * shape
        slopes += [shape, by_place, by_place * u]
    return value, [*slopes, np.ones_like(x), x]


def dose_response(dose, bottom, top, log_ic50, slope):
    ratio = dose / 10**log_ic50
    share = 1 / (1 + ratio**slope)
    steepness = (top - bottom) * share * (1 - share)
    by_slope = -steepness * np.log(np.maximum(ratio, 1e-300))
    slopes = [1 - share, share, steepness * (slope * np.log(10)), by_slope]
    return bottom + (top - bottom) * share, slopes


def poisson_spot(pixels, photons, row, column, width, background):
    down, across = (pixels[0] - row) / width, (pixels[1] - column) / width
    squares = down * down + across * across
    shape = np.exp(-squares / 2) / (2 * np.pi * width**2)
    scaled = shape * (photons / width)
    slopes = [shape, scaled * down, scaled * across, scaled * (squares - 2), np.ones_like(shape)]
    return photons * shape + background, slopes
