"""Writing a curve's results into the caller's arrays, in the user's units and unknowns."""

from math import inf, nan, sqrt

from stepsmith._goals.fitter.export.runtime.results import BAD_DATA
from stepsmith._goals.fitter.guard.driver.work import (
    BASIS,
    COVARIANCE,
    GIVEN,
    GIVES_COVARIANCE,
    IS_CENTRED,
    IS_SCALED,
    LANES,
    POINTS,
    RSS,
    SATURATION,
    SIGNAL_RSS,
    STATUS,
    UNIT,
    UNKNOWNS,
    USED,
    State,
    Work,
    X,
)
from stepsmith._program.form.words import (
    Size,
    each,
)


def write_nothing(w: Work, curve: Size, status: int) -> None:
    """Write the result of a curve that has no fit."""
    for k in range(UNKNOWNS):
        w.x[curve * UNKNOWNS + k] = nan
        if w.wants_errors:
            w.errors[curve * UNKNOWNS + k] = nan
    if w.wants_rss:
        w.rss[curve] = nan
    w.status[curve] = status
    if GIVES_COVARIANCE:
        w.has_signal[curve] = False
        for k in range(UNKNOWNS * UNKNOWNS):
            w.covariance[curve * UNKNOWNS * UNKNOWNS + k] = nan


def unscaled(s: State, j: int, k: int, value: float) -> float:
    """Return a value of unknown k in the user's units."""
    return value * (1 / s[UNIT, j] if IS_SCALED[k] > 0 else 1)


def covariance_of(s: State, j: int, i: int, k: int) -> float:
    """Return the covariance of unknowns i and k, in the user's units."""
    row = i if i > k else k
    return unscaled(s, j, i, unscaled(s, j, k, s[COVARIANCE + (row * (row - 1) >> 1) + i + k, j]))


def uncentred_covariance(w: Work, s: State, j: int, i: int, k: int) -> float:
    """Return the covariance of the user's unknowns i and k, which are sums of centred ones."""
    total = 0.0
    for a in range(UNKNOWNS):
        for b in range(UNKNOWNS):
            factor = w.shared[BASIS + i * UNKNOWNS + a] * w.shared[BASIS + k * UNKNOWNS + b]
            if abs(factor) > 0:
                total += factor * covariance_of(s, j, a, b)
    return total


def write_uncentred(w: Work, curve: Size, s: State, j: int) -> None:
    """Write a fit whose unknowns are centred, in the user's unknowns."""
    for i in range(UNKNOWNS):
        value = 0.0
        for k in range(UNKNOWNS):
            value += w.shared[BASIS + i * UNKNOWNS + k] * unscaled(s, j, k, s[X + k, j])
            if GIVES_COVARIANCE:
                place = (curve * UNKNOWNS + i) * UNKNOWNS + k
                w.covariance[place] = uncentred_covariance(w, s, j, i, k)
        w.x[curve * UNKNOWNS + i] = value
        if w.wants_errors:
            variance = uncentred_covariance(w, s, j, i, i)
            w.errors[curve * UNKNOWNS + i] = sqrt(variance) if variance >= 0 else inf


def write_fit(w: Work, curve: Size, s: State, j: int) -> None:
    """Write the fit in lane j of a state, in the user's units and unknowns."""
    back = 1 / s[UNIT, j]
    if IS_CENTRED:
        write_uncentred(w, curve, s, j)
    else:
        first = curve * UNKNOWNS
        for k in range(UNKNOWNS):
            w.x[first + k] = s[X + k, j] * (back if IS_SCALED[k] > 0 else 1)
        if w.wants_errors:
            for k in range(UNKNOWNS):
                error = sqrt(s[COVARIANCE + (k * (k + 3) >> 1), j])
                w.errors[first + k] = error * (back if IS_SCALED[k] > 0 else 1)
        if GIVES_COVARIANCE:
            row = COVARIANCE
            for i in range(UNKNOWNS):
                for k in range(i + 1):
                    entry = s[row, j] * (back if IS_SCALED[i] > 0 else 1)
                    entry *= back if IS_SCALED[k] > 0 else 1
                    w.covariance[(first + i) * UNKNOWNS + k] = entry
                    w.covariance[(first + k) * UNKNOWNS + i] = entry
                    row += 1
    if GIVES_COVARIANCE:
        w.has_signal[curve] = s[RSS, j] < s[SIGNAL_RSS, j]
    if w.wants_rss:
        w.rss[curve] = s[RSS, j] * back * back
    w.status[curve] = int(s[STATUS, j])


def mark_saturated(w: Work) -> None:
    """Give the status of bad data to each curve that reaches the level of saturation."""
    first: Size = 0
    while first < w.n:
        for j in each(w.n - first if w.n - first < LANES else LANES):
            for i in range(POINTS):
                is_clipped = w.y[(first + j) * GIVEN + USED[i]] >= SATURATION
                w.status[first + j] = BAD_DATA if is_clipped else w.status[first + j]
        first += LANES
