/*
 * Fits A*exp(-t/tau) + base to curves of 7 points, by least squares. The unknowns come in the
 * order A, tau, base. Written by Stepsmith.
 *
 * A fit has converged if it is within 1e-06, relative, of the sum of squares at a local
 * minimum.
 *
 * A status is 0 where the fit has converged, 1 where it has converged at a limit, 2 where it
 * has not converged, and 3 for bad data: a curve that is flat, not finite or saturated.
 *
 * The code is in fit.c. Threads may call it at once.
 */
#ifndef STEPSMITH_fit_H
#define STEPSMITH_fit_H

#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

enum { FIT_POINTS = 7, FIT_UNKNOWNS = 3 };

/* Fits n curves. y has a row of points for each, and x gets a row of unknowns. */
void fit_array(size_t n, const double *y, double *x, int *status);

/* Also gives the unknowns' standard errors, and each sum of squares. Either may be NULL. */
void fit_array_full(size_t n, const double *y, double *x, int *status,
                    double *errors, double *rss);

#ifdef __cplusplus
}
#endif

#endif
