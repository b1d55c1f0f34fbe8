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
 * Build: cc -O2 -shared -fPIC fit.c -lm. It needs C99 and IEEE 754 arithmetic, so no
 * -ffast-math. The public functions come last.
 */
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

/* On x86 the code is also built for AVX2 and AVX-512, and the processor picks. Fused operations
   then change the last digits. Define STEPSMITH_ONE_BUILD to turn that off. */
#if defined(__GNUC__) && defined(__x86_64__) && !defined(STEPSMITH_ONE_BUILD)
#define SEVERAL_BUILDS
#if defined(__clang__)
#define WITH_AVX512 "avx512f,avx512dq,avx512vl,avx512bw,fma"
#else
#define WITH_AVX512 "avx512f,avx512dq,avx512vl,avx512bw,fma,prefer-vector-width=512"
#endif
#endif
#if defined(__GNUC__)
#define INLINED static inline __attribute__((always_inline))
#else
#define INLINED static inline
#endif
#define EACH_LANE for (int j = 0; j < LANES; j++)
#define EACH_OF(count) for (int k = 0, j = group; k < count; k++, j++)
enum { DOUBLES = 8, FLOATS = 16 }; /* in the widest vector */

enum { UNKNOWNS = 3, GIVEN = 7, POINTS = 7, LANES = 32, RESTARTS = 5 };
enum { CONVERGED, AT_A_LIMIT, NOT_CONVERGED, BAD_DATA };
enum { MOST_ROUNDS = 200, FEWEST_CLIPPED = 3 };

/* The rows of a curve's state. Sizes are times UNIT, a power of two. */
enum {
    UNIT = 0, LEVEL = 1, SWING = 2, TRIAL = 3, X = 6, RSS = 9, DESCENT = 10, GRAM = 13, HESSIAN
    = 19, STATUS = 25, DOUBT = 26, IS_TRUSTED = 27, IS_POOR = 28, IS_OVER = 29, DAMPING =
    30, PROMISE = 31, STIFFNESS = 32, VARIANCE = 33, STARTS = 36, ROWS = 51
};

/* Of the GIVEN points of a curve, those with a weight. */
static const int used[POINTS] = {
    0, 1, 2, 3, 4, 5, 6
};
static const double root_weights[POINTS] = {
    1.0, 1.0, 1.0, 1.0, 1.0, 1.0, 1.0
};
/* Which unknowns go with a curve's brightness. */
static const int is_scaled[UNKNOWNS] = {
    1, 0, 1
};
static const int course[] = {
    0, 1, 1, 2
};
static const double tolerance = 1e-06, no_fit = 1e+300;

static inline double mantissa(double a)
{
    uint64_t bits;
    memcpy(&bits, &a, sizeof bits);
    bits = ((bits + 0x00095f619980c433u) & 0x000fffffffffffffu) + 0x3fe6a09e667f3bcdu;
    memcpy(&a, &bits, sizeof a);
    return a;
}

INLINED uint64_t bits_of(double a)
{
    uint64_t bits;
    memcpy(&bits, &a, sizeof bits);
    return bits;
}

INLINED double from_bits(uint64_t bits)
{
    double a;
    memcpy(&a, &bits, sizeof a);
    return a;
}

/* a > cut ? above : otherwise. Compilers make a branch of that, which would not vectorise. */
INLINED double short_choose(double a, double cut, double above, double otherwise)
{
    const uint64_t mask = (uint64_t)0 - (uint64_t)(a > cut);
    return from_bits((bits_of(above) & mask) | (bits_of(otherwise) & ~mask));
}

/* It overflows early, so that no product hides another factor that has underflowed. */
INLINED double short_exp(double a)
{
    a = short_choose(-709.0895657128241, a, -709.0895657128241, a);
    a = short_choose(a, 638.8044416040456, 709.782712893384, a);
    const double shifted = a*1.4426950408889634 + (6755399441055744.0 + 1023);
    const double k = shifted - (6755399441055744.0 + 1023);
    const double u = a - k*0.6931471824645996 - k*-1.904654299957768e-09;
    const double p = 1.0000000000000007 + 0.5000000000000003*u + u*u*(0.1666666666664307 +
        0.0416666666666036*u + u*u*(0.008333333348951285 + 0.001388888891609315*u +
        u*u*(0.00019841231973026822 + 2.480152869742952e-05*u + u*u*(2.759524323351159e-06 +
        2.7615486564988615e-07*u + 1.178169314960082e-08*(u*u)))));
    return (1 + u*p)*from_bits(bits_of(shifted) << 52);
}

INLINED uint32_t bits_off(float a)
{
    uint32_t bits;
    memcpy(&bits, &a, sizeof bits);
    return bits;
}

INLINED float from_bitsf(uint32_t bits)
{
    float a;
    memcpy(&a, &bits, sizeof a);
    return a;
}

/* a > cut ? above : otherwise. Compilers make a branch of that, which would not vectorise. */
INLINED float short_choosef(float a, float cut, float above, float otherwise)
{
    const uint32_t mask = (uint32_t)0 - (uint32_t)(a > cut);
    return from_bitsf((bits_off(above) & mask) | (bits_off(otherwise) & ~mask));
}

/* It overflows early, so that no product hides another factor that has underflowed. */
INLINED float short_expf(float a)
{
    a = short_choosef(-88.02969f, a, -88.02969f, a);
    a = short_choosef(a, 79.850555f, 88.72284f, a);
    const float shifted = a*1.442695f + (1.2582912e+07f + 127);
    const float k = shifted - (1.2582912e+07f + 127);
    const float u = a - k*0.6933594f - k*-0.00021219444f;
    const float p = 1.0f + 0.4999937f*u + u*u*(0.16666578f + 0.041875646f*u +
        0.008363173f*(u*u));
    return (1 + u*p)*from_bitsf(bits_off(shifted) << 23);
}

INLINED float short_sqrtf(float a)
{
    float r = from_bitsf(0x5f375a86u - (bits_off(a) >> 1));
    r += r*(0.5f - 0.5f*a*r*r);
    r += r*(0.5f - 0.5f*a*r*r);
    const float root = a*r;
    return short_choosef(0, a, NAN, root + 0.5f*r*(a - root*root));
}

static const float start_table_1[7][5] = {
    {0.6339445f, 0.53686094f, 0.3256689f, -0.20787801f, 0.14285715f}, {0.3498146f, -0.12148271f,
    -0.3824374f, 0.4876424f, 0.14285715f}, {0.17077938f, -0.38051972f, -0.3625235f, 0.0073096277f,
    0.14285715f}, {-0.03966108f, -0.46586823f, 0.0680935f, -0.4989916f, 0.14285715f}, {-0.23863731f,
    -0.23643391f, 0.5616939f, -0.04754186f, 0.14285715f}, {-0.39251605f, 0.16556664f, 0.26486528f,
    0.5955761f, 0.14285715f}, {-0.48372403f, 0.50187695f, -0.47536066f, -0.3361167f, 0.14285715f},
};

/* The start: projections. */
INLINED void start(float (*restrict s)[LANES], float (*restrict y)[LANES])
{
    float v[5][LANES];
    for (int group = 0; group < LANES; group += FLOATS) {
        float sum0[FLOATS], sum1[FLOATS], sum2[FLOATS], sum3[FLOATS], sum4[FLOATS];
        for (int k = 0; k < FLOATS; k++) {
            sum0[k] = 0;
            sum1[k] = 0;
            sum2[k] = 0;
            sum3[k] = 0;
            sum4[k] = 0;
        }
        for (int first = 0; first < 7; first += 7) {
            const int last = first + 7 < 7 ? first + 7 : 7;
            for (int i = first; i < last; i++) {
                EACH_OF(FLOATS) {
                    const float t1 = start_table_1[i][0]*y[i][j];
                    const float t2 = start_table_1[i][1]*y[i][j];
                    const float t3 = start_table_1[i][2]*y[i][j];
                    const float t4 = start_table_1[i][3]*y[i][j];
                    const float t5 = start_table_1[i][4]*y[i][j];
                    sum0[k] += t1;
                    sum1[k] += t2;
                    sum2[k] += t3;
                    sum3[k] += t4;
                    sum4[k] += t5;
                }
            }
        }
        EACH_OF(FLOATS) {
            v[0][j] = sum0[k];
            v[1][j] = sum1[k];
            v[2][j] = sum2[k];
            v[3][j] = sum3[k];
            v[4][j] = sum4[k];
        }
    }
    EACH_LANE {
        const float t11 = v[0][j]*v[0][j] + v[1][j]*v[1][j] + v[2][j]*v[2][j] + v[3][j]*v[3][j];
        const float t12 = short_sqrtf(t11);
        const float t13 = 1.0f/t12;
        const float t14 = v[0][j]*t13;
        const float t15 = v[1][j]*t13;
        const float t16 = v[2][j]*t13;
        const float t17 = v[3][j]*t13;
        const float t18 = -1.2307626f*t14 - 0.18334213f*t15 + 0.1732508f*t16 + 0.86209774f*t17 +
            2.28112f;
        const float t19 = short_choosef(t18, 1.6688855f, 1.6688855f, t18);
        const float t20 = short_choosef(0.91467404f, t19, 0.91467404f, t19)*t12;
        const float t21 = -0.74969226f*t14 - 3.1043258f*t15 + 0.43245068f*t16 + 1.9577137f*t17 +
            2.2051332f;
        const float t22 = short_choosef(t21, 4.0458045f, 4.0458045f, t21);
        const float t23 = short_choosef(-0.8845364f, t22, -0.8845364f, t22);
        const float t24 = short_expf(t23);
        const float t25 = short_choosef(0.1f, t24, 0.1f, t24);
        const float t26 = short_choosef(t25, 100.0f, 100.0f, t25);
        const float t27 = 1.2404203f*t14 + 0.6987127f*t15 - 0.12925264f*t16 - 0.9516856f*t17 -
            1.6831985f;
        const float t28 = short_choosef(t27, 0.00034777954f, 0.00034777954f, t27);
        const float t29 = short_choosef(-1.3951921f, t28, -1.3951921f, t28)*t12 + v[4][j];
        s[X][j] = t20;
        s[X + 1][j] = t26;
        s[X + 2][j] = t29;
    }
}

static const float gauss_newton_table_1[7][1] = {
    {-0.0f}, {-1.0f}, {-2.0f}, {-4.0f}, {-8.0f}, {-16.0f}, {-32.0f},
};

/* A Gauss-Newton step. */
INLINED void gauss_newton(float (*restrict s)[LANES], float (*restrict y)[LANES])
{
    float v[11][LANES];
    EACH_LANE {
        v[8][j] = 1.0f/s[X + 1][j];
        v[9][j] = s[X][j]*(-(v[8][j]/s[X + 1][j]));
        v[10][j] = v[9][j]*v[9][j];
    }
    for (int group = 0; group < LANES; group += FLOATS) {
        float sum0[FLOATS], sum1[FLOATS], sum2[FLOATS], sum3[FLOATS], sum4[FLOATS],
            sum5[FLOATS], sum6[FLOATS], sum7[FLOATS], u[1][7][FLOATS];
        for (int k = 0; k < FLOATS; k++) {
            sum0[k] = 0;
            sum1[k] = 0;
            sum2[k] = 0;
            sum3[k] = 0;
            sum4[k] = 0;
            sum5[k] = 0;
            sum6[k] = 0;
            sum7[k] = 0;
        }
        for (int first = 0; first < 7; first += 64) {
            const int last = first + 64 < 7 ? first + 64 : 7;
            for (int i = first; i < last; i++) {
                EACH_OF(FLOATS) {
                    const float t4 = v[8][j]*gauss_newton_table_1[i][0];
                    u[0][i - first][k] = short_expf(t4);
                }
            }
            for (int i = first; i < last; i++) {
                EACH_OF(FLOATS) {
                    const float t6 = y[i][j] - (s[X][j]*u[0][i - first][k] + s[X + 2][j]);
                    const float t7 = t6*u[0][i - first][k];
                    const float t8 = u[0][i - first][k]*u[0][i - first][k];
                    const float t9 = u[0][i - first][k]*gauss_newton_table_1[i][0];
                    const float t10 = t6*t9;
                    const float t11 = t9*u[0][i - first][k];
                    const float t12 = t9*t9;
                    sum0[k] += t7;
                    sum1[k] += t8;
                    sum2[k] += t10;
                    sum3[k] += t11;
                    sum4[k] += t12;
                    sum5[k] += t6;
                    sum6[k] += u[0][i - first][k];
                    sum7[k] += t9;
                }
            }
        }
        EACH_OF(FLOATS) {
            v[0][j] = sum0[k];
            v[1][j] = sum1[k];
            v[2][j] = sum2[k];
            v[3][j] = sum3[k];
            v[4][j] = sum4[k];
            v[5][j] = sum5[k];
            v[6][j] = sum6[k];
            v[7][j] = sum7[k];
        }
    }
    EACH_LANE {
        const float t21 = v[9][j]*v[3][j];
        const float t22 = v[10][j]*v[4][j];
        const float t23 = v[9][j]*v[7][j];
        const float t24 = 1.0f/v[1][j];
        const float t25 = v[9][j]*v[2][j];
        const float t26 = short_choosef(s[X + 1][j], 0.1f, 1.0f, short_choosef(t25, 0.0f, 1.0f,
            0.0f));
        const float t27 = short_choosef(100.0f, s[X + 1][j], t26, short_choosef(0.0f, t25, t26,
            0.0f));
        const float t28 = t21*t27;
        const float t29 = t28*t24;
        const float t30 = short_choosef(t27, 0.5f, t25, 0.0f) - v[0][j]*t29;
        const float t31 = 1.0f/(short_choosef(t27, 0.5f, t22, 1.0f) - t28*t29);
        const float t32 = v[6][j]*t24;
        const float t33 = t23*t27 - v[6][j]*t29;
        const float t34 = t33*t31;
        const float t35 = (v[5][j] - v[0][j]*t32 - t30*t34)*(1.0f/(7.0f - v[6][j]*t32 -
            t33*t34));
        const float t36 = t30*t31 - t35*t34;
        const float t37 = s[X][j] + (v[0][j]*t24 - t36*t29 - t35*t32);
        const float t38 = s[X + 1][j] + t36;
        const float t39 = short_choosef(0.1f, t38, 0.1f, t38);
        const float t40 = short_choosef(t39, 100.0f, 100.0f, t39);
        const float t41 = s[X + 2][j] + t35;
        s[X][j] = t37;
        s[X + 1][j] = t40;
        s[X + 2][j] = t41;
        s[GRAM][j] = v[1][j];
        s[GRAM + 1][j] = t21;
        s[GRAM + 2][j] = t22;
        s[GRAM + 3][j] = v[6][j];
        s[GRAM + 4][j] = t23;
        s[GRAM + 5][j] = 7.0f;
    }
}

static const float newton_table_1[7][2] = {
    {-0.0f, 0.0f}, {-1.0f, 1.0f}, {-2.0f, 4.0f}, {-4.0f, 16.0f}, {-8.0f, 64.0f}, {-16.0f, 256.0f},
    {-32.0f, 1024.0f},
};

/* A step with the exact Hessian, where that is positive definite. */
INLINED void newton(float (*restrict s)[LANES], float (*restrict y)[LANES])
{
    float v[15][LANES];
    EACH_LANE {
        v[9][j] = 1.0f/s[X + 1][j];
        const float t2 = v[9][j]/s[X + 1][j];
        v[11][j] = -t2;
        v[10][j] = s[X][j]*v[11][j];
        v[12][j] = v[10][j]*v[10][j];
        const float t6 = -s[X][j];
        v[13][j] = t6*(-(t2/s[X + 1][j])) + t6*v[9][j]*v[11][j];
        v[14][j] = v[10][j]*v[11][j];
    }
    for (int group = 0; group < LANES; group += FLOATS) {
        float sum0[FLOATS], sum1[FLOATS], sum2[FLOATS], sum3[FLOATS], sum4[FLOATS],
            sum5[FLOATS], sum6[FLOATS], sum7[FLOATS], sum8[FLOATS], u[1][7][FLOATS];
        for (int k = 0; k < FLOATS; k++) {
            sum0[k] = 0;
            sum1[k] = 0;
            sum2[k] = 0;
            sum3[k] = 0;
            sum4[k] = 0;
            sum5[k] = 0;
            sum6[k] = 0;
            sum7[k] = 0;
            sum8[k] = 0;
        }
        for (int first = 0; first < 7; first += 64) {
            const int last = first + 64 < 7 ? first + 64 : 7;
            for (int i = first; i < last; i++) {
                EACH_OF(FLOATS) {
                    const float t9 = v[9][j]*newton_table_1[i][0];
                    u[0][i - first][k] = short_expf(t9);
                }
            }
            for (int i = first; i < last; i++) {
                EACH_OF(FLOATS) {
                    const float t11 = y[i][j] - (s[X][j]*u[0][i - first][k] + s[X + 2][j]);
                    const float t12 = t11*u[0][i - first][k];
                    const float t13 = u[0][i - first][k]*u[0][i - first][k];
                    const float t14 = u[0][i - first][k]*newton_table_1[i][0];
                    const float t15 = t11*t14;
                    const float t16 = t14*u[0][i - first][k];
                    const float t17 = t14*t14;
                    const float t18 = t11*(u[0][i - first][k]*newton_table_1[i][1]);
                    sum0[k] += t12;
                    sum1[k] += t13;
                    sum2[k] += t15;
                    sum3[k] += u[0][i - first][k];
                    sum4[k] += t14;
                    sum5[k] += t16;
                    sum6[k] += t17;
                    sum7[k] += t18;
                    sum8[k] += t11;
                }
            }
        }
        EACH_OF(FLOATS) {
            v[0][j] = sum0[k];
            v[1][j] = sum1[k];
            v[2][j] = sum2[k];
            v[3][j] = sum3[k];
            v[4][j] = sum4[k];
            v[5][j] = sum5[k];
            v[6][j] = sum6[k];
            v[7][j] = sum7[k];
            v[8][j] = sum8[k];
        }
    }
    EACH_LANE {
        const float t28 = v[10][j]*v[4][j];
        const float t29 = 1.0f/v[1][j];
        const float t30 = v[3][j]*t29;
        const float t31 = 7.0f - v[3][j]*t30;
        const float t32 = v[10][j]*v[2][j];
        const float t33 = short_choosef(s[X + 1][j], 0.1f, 1.0f, short_choosef(t32, 0.0f, 1.0f,
            0.0f));
        const float t34 = short_choosef(100.0f, s[X + 1][j], t33, short_choosef(0.0f, t32, t33,
            0.0f));
        const float t35 = t28*t34;
        const float t36 = v[10][j]*v[5][j];
        const float t37 = t36 - v[11][j]*v[2][j];
        const float t38 = t37*t34;
        const float t39 = t38*t29;
        const float t40 = t35 - v[3][j]*t39;
        const float t41 = v[12][j]*v[6][j];
        const float t42 = t41 - (v[13][j]*v[2][j] + v[14][j]*v[7][j]);
        const float t43 = short_choosef(t34, 0.5f, t42, 1.0f) - t38*t39;
        const float t44 = short_choosef(t31 - t40*(t40*(1.0f/t43)), 4.172325e-06f,
            short_choosef(t43, 5.9604645e-07f*short_choosef(t34, 0.5f, t41, 0.0f),
            short_choosef(v[1][j], 5.9604645e-07f*v[1][j], 1.0f, 0.0f), 0.0f), 0.0f);
        const float t45 = short_choosef(t44, 0.5f, t37, t36);
        const float t46 = short_choosef(t44, 0.5f, t42, t41);
        const float t47 = t45*t34;
        const float t48 = t47*t29;
        const float t49 = short_choosef(t34, 0.5f, t32, 0.0f) - v[0][j]*t48;
        const float t50 = 1.0f/(short_choosef(t34, 0.5f, t46, 1.0f) - t47*t48);
        const float t51 = t35 - v[3][j]*t48;
        const float t52 = t51*t50;
        const float t53 = (v[8][j] - v[0][j]*t30 - t49*t52)*(1.0f/(t31 - t51*t52));
        const float t54 = t49*t50 - t53*t52;
        const float t55 = s[X][j] + (v[0][j]*t29 - t54*t48 - t53*t30);
        const float t56 = s[X + 1][j] + t54;
        const float t57 = short_choosef(0.1f, t56, 0.1f, t56);
        const float t58 = short_choosef(t57, 100.0f, 100.0f, t57);
        const float t59 = s[X + 2][j] + t53;
        s[X][j] = t55;
        s[X + 1][j] = t58;
        s[X + 2][j] = t59;
        s[GRAM][j] = v[1][j];
        s[GRAM + 1][j] = t45;
        s[GRAM + 2][j] = t46;
        s[GRAM + 3][j] = v[3][j];
        s[GRAM + 4][j] = t28;
        s[GRAM + 5][j] = 7.0f;
    }
}

/* The curve's size. A swing of 0 or NaN is bad data. */
INLINED void measure(double (*restrict s)[LANES], double (*restrict y)[LANES])
{
    double v[3][LANES];
    for (int group = 0; group < LANES; group += DOUBLES) {
        double sum0[DOUBLES], sum1[DOUBLES], sum2[DOUBLES];
        for (int k = 0; k < DOUBLES; k++) {
            sum0[k] = -INFINITY;
            sum1[k] = -INFINITY;
            sum2[k] = 0;
        }
        for (int first = 0; first < 7; first += 7) {
            const int last = first + 7 < 7 ? first + 7 : 7;
            for (int i = first; i < last; i++) {
                EACH_OF(DOUBLES) {
                    const double t1 = -y[i][j];
                    const double t2 = y[i][j] - y[i][j];
                    sum0[k] = short_choose(t1, sum0[k], t1, sum0[k]);
                    sum1[k] = short_choose(y[i][j], sum1[k], y[i][j], sum1[k]);
                    sum2[k] += t2;
                }
            }
        }
        EACH_OF(DOUBLES) {
            v[0][j] = sum0[k];
            v[1][j] = sum1[k];
            v[2][j] = sum2[k];
        }
    }
    EACH_LANE {
        const double t6 = short_choose(v[0][j], v[1][j], v[0][j], v[1][j]);
        const double t7 = mantissa(t6)/t6;
        const double t8 = t6*t7;
        const double t9 = short_choose(t6, 1e-290, short_choose(1e+290, t6, (v[1][j] +
            v[0][j])*t7 + v[2][j], 0.0), 0.0);
        s[UNIT][j] = t7;
        s[LEVEL][j] = t8;
        s[SWING][j] = t9;
    }
}

static const double advance_table_1[7][2] = {
    {-0.0, 0.0}, {-1.0, 1.0}, {-2.0, 4.0}, {-4.0, 16.0}, {-8.0, 64.0}, {-16.0, 256.0}, {-32.0,
    1024.0},
};

/* One round of Levenberg-Marquardt: tries TRIAL, keeps the better point, and judges it. */
INLINED void advance(double (*restrict s)[LANES], double (*restrict y)[LANES])
{
    double v[28][LANES];
    EACH_LANE {
        const double t1 = short_choose(0.1000000000000001, s[TRIAL + 1][j], 0.1000000000000001,
            s[TRIAL + 1][j]);
        const double t2 = short_choose(t1, 99.9999999999999, 99.9999999999999, t1);
        v[10][j] = 1.0/t2;
        const double t4 = v[10][j]/t2;
        v[16][j] = -t4;
        v[12][j] = s[TRIAL][j]*v[16][j];
        v[11][j] = v[12][j]*v[12][j];
        v[13][j] = 1e-60*(s[LEVEL][j]*s[LEVEL][j]);
        const double t9 = -s[TRIAL][j];
        v[14][j] = t9*(-(t4/t2)) + t9*v[10][j]*v[16][j];
        v[15][j] = v[12][j]*v[16][j];
        const double t12 = 2.6457513110645906e-14*s[LEVEL][j];
        v[17][j] = t12*t12;
        const double t14 = 0.028877621632376727*(s[SWING][j]*s[SWING][j]);
        const double t15 = 132.64334065875028*(s[UNIT][j]*s[UNIT][j]);
        const double t16 = short_choose(s[SWING][j], 35.855842125305315*s[UNIT][j], t15, 0.0);
        v[18][j] = short_choose(t14, t16, t14, t16);
        v[19][j] = 2.0*short_choose(s[SWING][j], 606.275228472976*s[UNIT][j], t14, t15);
        v[20][j] = s[TRIAL + 1][j] - s[TRIAL + 1][j];
        v[21][j] = 0.1*s[PROMISE][j];
        v[22][j] = short_choose(s[RSS][j], 5e+299, 1.0, 0.0);
        v[23][j] = 0.25*s[PROMISE][j];
        v[24][j] = 0.75*s[PROMISE][j];
        v[25][j] = 0.1*s[DAMPING][j];
        v[26][j] = s[DAMPING][j] + 0.5*s[STIFFNESS][j];
        v[27][j] = 2.0*s[DAMPING][j] + 2.0*s[STIFFNESS][j];
    }
    for (int group = 0; group < LANES; group += DOUBLES) {
        double sum0[DOUBLES], sum1[DOUBLES], sum2[DOUBLES], sum3[DOUBLES], sum4[DOUBLES],
            sum5[DOUBLES], sum6[DOUBLES], sum7[DOUBLES], sum8[DOUBLES], sum9[DOUBLES],
            u[1][7][DOUBLES];
        for (int k = 0; k < DOUBLES; k++) {
            sum0[k] = 0;
            sum1[k] = 0;
            sum2[k] = 0;
            sum3[k] = 0;
            sum4[k] = 0;
            sum5[k] = 0;
            sum6[k] = 0;
            sum7[k] = 0;
            sum8[k] = 0;
            sum9[k] = 0;
        }
        for (int first = 0; first < 7; first += 64) {
            const int last = first + 64 < 7 ? first + 64 : 7;
            for (int i = first; i < last; i++) {
                EACH_OF(DOUBLES) {
                    const double t27 = v[10][j]*advance_table_1[i][0];
                    u[0][i - first][k] = short_exp(t27);
                }
            }
            for (int i = first; i < last; i++) {
                EACH_OF(DOUBLES) {
                    const double t29 = y[i][j] - (s[TRIAL][j]*u[0][i - first][k] + s[TRIAL +
                        2][j]);
                    const double t30 = t29*t29;
                    const double t31 = u[0][i - first][k]*u[0][i - first][k];
                    const double t32 = u[0][i - first][k]*advance_table_1[i][0];
                    const double t33 = t32*t32;
                    const double t34 = t32*u[0][i - first][k];
                    const double t35 = t29*t32;
                    const double t36 = t29*u[0][i - first][k];
                    const double t37 = t29*(u[0][i - first][k]*advance_table_1[i][1]);
                    sum0[k] += t30;
                    sum1[k] += t31;
                    sum2[k] += t33;
                    sum3[k] += t34;
                    sum4[k] += t32;
                    sum5[k] += u[0][i - first][k];
                    sum6[k] += t35;
                    sum7[k] += t29;
                    sum8[k] += t36;
                    sum9[k] += t37;
                }
            }
        }
        EACH_OF(DOUBLES) {
            v[0][j] = sum0[k];
            v[1][j] = sum1[k];
            v[2][j] = sum2[k];
            v[3][j] = sum3[k];
            v[4][j] = sum4[k];
            v[5][j] = sum5[k];
            v[6][j] = sum6[k];
            v[7][j] = sum7[k];
            v[8][j] = sum8[k];
            v[9][j] = sum9[k];
        }
    }
    EACH_LANE {
        const double t48 = v[11][j]*v[2][j];
        const double t49 = v[1][j] + t48 + 7.0;
        const double t50 = s[RSS][j] - (v[0][j] + (t49 - t49));
        const double t51 = short_choose(t50, 0.0, v[0][j], s[RSS][j]);
        const double t52 = short_choose(t50, 0.0, v[1][j], s[GRAM][j]);
        const double t53 = short_choose(t50, 0.0, s[TRIAL][j], s[X][j]);
        const double t54 = v[12][j]*v[3][j];
        const double t55 = short_choose(t50, 0.0, t54, s[GRAM + 1][j]);
        const double t56 = short_choose(t50, 0.0, t48, s[GRAM + 2][j]);
        const double t57 = short_choose(t50, 0.0, s[TRIAL + 1][j], s[X + 1][j]);
        const double t58 = v[12][j]*v[4][j];
        const double t59 = short_choose(t50, 0.0, t58, s[GRAM + 4][j]);
        const double t60 = short_choose(t50, 0.0, 7.0, s[GRAM + 5][j]);
        const double t61 = short_choose(t50, 0.0, s[TRIAL + 2][j], s[X + 2][j]);
        const double t62 = short_choose(t50, 0.0, v[5][j], s[GRAM + 3][j]);
        const double t63 = fabs(t52);
        const double t64 = fabs(t53) + 0.725606347368053;
        const double t65 = 10.0*t64;
        const double t66 = short_choose(v[13][j], t63*t65*t65, 0.0, 1.0);
        const double t67 = short_choose(t66, 0.5, t52, 1.0);
        const double t68 = 1.0/t67;
        const double t69 = fabs(t56);
        const double t70 = fabs(t57) + 1.0089853734369274;
        const double t71 = short_choose(v[13][j], t69*t70*t70, 0.0, 1.0);
        const double t72 = t55*(t71*t66);
        const double t73 = t72*t68;
        const double t74 = -t73;
        const double t75 = short_choose(t71, 0.5, t56, 1.0) - t72*t73;
        const double t76 = 1.0/t75;
        const double t77 = fabs(t60);
        const double t78 = fabs(t61) + 0.14341078151594094;
        const double t79 = 10.0*t78;
        const double t80 = short_choose(v[13][j], t77*t79*t79, 0.0, 1.0);
        const double t81 = t62*(t80*t66);
        const double t82 = t59*(t80*t71) - t81*t73;
        const double t83 = t82*t76;
        const double t84 = t81*t68;
        const double t85 = -(t74*t83) - t84;
        const double t86 = short_choose(t80, 0.5, t60, 1.0) - t81*t84 - t82*t83;
        const double t87 = 1.0/t86;
        const double t88 = t68 + t74*(t74*t76) + t85*(t85*t87);
        const double t89 = short_choose(t75, 1e-15*short_choose(t71, 0.5, t56, 0.0),
            short_choose(t67, 1e-15*short_choose(t66, 0.5, t52, 0.0), 1.0, 0.0), 0.0);
        const double t90 = short_choose(short_choose(t86, 1e-15*short_choose(t80, 0.5, t60,
            0.0), t89, 0.0), 0.5, 0.25*t51, INFINITY);
        const double t91 = short_choose(t88*t66, 0.0, t88*t90, INFINITY);
        const double t92 = -t83;
        const double t93 = t76 + t92*(t92*t87);
        const double t94 = short_choose(t93*t71, 0.0, t93*t90, INFINITY);
        const double t95 = short_choose(t87*t80, 0.0, t87*t90, INFINITY);
        const double t96 = v[12][j]*v[6][j];
        const double t97 = short_choose(t50, 0.0, t96, s[DESCENT + 1][j]);
        const double t98 = short_choose(t50, 0.0, 7.0, s[HESSIAN + 5][j]);
        const double t99 = short_choose(t50, 0.0, v[7][j], s[DESCENT + 2][j]);
        const double t100 = short_choose(t50, 0.0, v[1][j], s[HESSIAN][j]);
        const double t101 = short_choose(t50, 0.0, v[8][j], s[DESCENT][j]);
        const double t102 = short_choose(t50, 0.0, v[5][j], s[HESSIAN + 3][j]);
        const double t103 = short_choose(t50, 0.0, t48 - (v[14][j]*v[6][j] + v[15][j]*v[9][j]),
            s[HESSIAN + 2][j]);
        const double t104 = short_choose(t50, 0.0, t54 - v[16][j]*v[6][j], s[HESSIAN + 1][j]);
        const double t105 = short_choose(t50, 0.0, t58, s[HESSIAN + 4][j]);
        const double t106 = short_choose(t57, 0.1, 1.0, short_choose(t97, 0.0, 1.0, 0.0));
        const double t107 = short_choose(100.0, t57, t106, short_choose(0.0, t97, t106, 0.0));
        const double t108 = short_choose(t107, 0.5, 1.0, short_choose(v[13][j], (t77 +
            fabs(t98))*t79*t79, 0.0, 1.0));
        const double t109 = short_choose(t108, 0.5, t99, 0.0);
        const double t110 = short_choose(t107, 0.5, 1.0, short_choose(v[13][j], (t63 +
            fabs(t100))*t65*t65, 0.0, 1.0));
        const double t111 = short_choose(t110, 0.5, t101, 0.0);
        const double t112 = t108*t110;
        const double t113 = t102*t112;
        const double t114 = short_choose(t110, 0.5, t100, 1.0);
        const double t115 = 1.0/t114;
        const double t116 = t113*t115;
        const double t117 = short_choose(t107, 0.5, t107, t107*short_choose(v[13][j], (t69 +
            fabs(t103))*t70*t70, 0.0, 1.0));
        const double t118 = short_choose(t117, 0.5, t97, 0.0);
        const double t119 = t117*t110;
        const double t120 = t104*t119;
        const double t121 = t120*t115;
        const double t122 = t118 - t111*t121;
        const double t123 = t108*t117;
        const double t124 = t105*t123;
        const double t125 = t124 - t113*t121;
        const double t126 = short_choose(t117, 0.5, t103, 1.0) - t120*t121;
        const double t127 = 1.0/t126;
        const double t128 = t125*t127;
        const double t129 = t109 - t111*t116 - t122*t128;
        const double t130 = short_choose(t108, 0.5, t98, 1.0) - t113*t116 - t125*t128;
        const double t131 = t129*(1.0/t130);
        const double t132 = t122*t127;
        const double t133 = t132 - t131*t128;
        const double t134 = t111*t115;
        const double t135 = 1e-13*short_choose(t108, 0.5, t60, 0.0);
        const double t136 = 1e-13*short_choose(t117, 0.5, t56, 0.0);
        const double t137 = 1e-13*short_choose(t110, 0.5, t52, 0.0);
        const double t138 = t111*t134 + t122*t132 + t129*t131;
        const double t139 = t51/(t65*t65);
        const double t140 = 1.0/short_choose(t110, 0.5, t52 + t139, 1.0);
        const double t141 = t55*t119;
        const double t142 = t141*t140;
        const double t143 = t118 - t111*t142;
        const double t144 = t70*t70;
        const double t145 = t51/t144;
        const double t146 = 1.0/(short_choose(t117, 0.5, t56 + t145, 1.0) - t141*t142);
        const double t147 = t62*t112;
        const double t148 = t147*t140;
        const double t149 = t59*t123 - t147*t142;
        const double t150 = t149*t146;
        const double t151 = t109 - t111*t148 - t143*t150;
        const double t152 = t51/(t79*t79);
        const double t153 = t151*(t151*(1.0/(short_choose(t108, 0.5, t60 + t152, 1.0) -
            t147*t148 - t149*t150)));
        const double t154 = 0.2*(t111*(t111*t140) + t143*(t143*t146) + t153);
        const double t155 = short_choose(t138, t154, t138, t154);
        const double t156 = short_choose(t130, t135, short_choose(t126, t136, short_choose(t114,
            t137, 1.0, 0.0), 0.0), 0.0)*short_choose(v[17][j]*(t51 + v[17][j]), t155*t155, 1.0,
            short_choose(1e-07*t51, t155, 1.0, 0.0));
        const double t157 = short_choose(0.02*t70, fabs(t133), short_choose(0.2*t64, fabs(t134 -
            t133*t121 - t131*t116), short_choose(1e+300, t51, t156, 0.0), 0.0), 0.0);
        const double t158 = short_choose(0.2*t78, fabs(t131), t157, 0.0);
        const double t159 = short_choose(t158, 0.5, short_choose(t107, 0.5, 0.0, 1.0), 2.0);
        const double t160 = t94/t144;
        const double t161 = short_choose(0.0, t160, 0.0, t160);
        const double t162 = short_choose(v[18][j], t51, short_choose(0.26589618658025416, t161,
            t158, 0.0), 0.0);
        const double t163 = short_choose(t51, v[19][j], 1.0, 0.0);
        const double t164 = 1.0/v[1][j];
        const double t165 = v[5][j]*t164;
        const double t166 = (v[7][j] - v[8][j]*t165)*(1.0/(7.0 - v[5][j]*t165));
        const double t167 = s[TRIAL][j] + (v[8][j]*t164 - t166*t165);
        const double t168 = t167 - s[TRIAL][j];
        const double t169 = s[TRIAL + 2][j] + t166;
        const double t170 = t169 - s[TRIAL + 2][j];
        const double t171 = t168*(2.0*v[8][j] - (v[1][j]*t168 + t54*v[20][j] + v[5][j]*t170)) +
            v[20][j]*(2.0*t96 - (t54*t168 + t48*v[20][j] + t58*t170));
        const double t172 = t171 + t170*(2.0*v[7][j] - (v[5][j]*t168 + t58*v[20][j] +
            7.0*t170));
        const double t173 = short_choose(0.0, t50, short_choose(t50 + t172, v[21][j], 1.0, 0.0),
            short_choose(t50, 0.0, v[22][j]*short_choose(t172, 0.05*v[0][j], 1.0, 0.0), 0.0));
        const double t174 = short_choose(t50, v[23][j], short_choose(t50, v[24][j], v[25][j],
            s[DAMPING][j]), v[26][j]);
        const double t175 = short_choose(v[22][j], 0.5, 0.1, short_choose(t50, 0.0,
            short_choose(1e-12, t174, 1e-12, t174), v[27][j]));
        const double t176 = t175*t152;
        const double t177 = t175*t139;
        const double t178 = short_choose(t110, 0.5, t100 + t177, 1.0);
        const double t179 = 1.0/t178;
        const double t180 = t120*t179;
        const double t181 = t124 - t113*t180;
        const double t182 = t175*t145;
        const double t183 = short_choose(t117, 0.5, t103 + t182, 1.0) - t120*t180;
        const double t184 = short_choose(t108, 0.5, t98 + t176, 1.0) - t113*(t113*t179) -
            t181*(t181*(1.0/t183));
        const double t185 = short_choose(0.05*t51, t50, 1.0, 0.0)*short_choose(t184, t135,
            short_choose(t183, t136, short_choose(t178, t137, 1.0, 0.0), 0.0), 0.0);
        const double t186 = short_choose(t185, 0.5, t100, t52);
        const double t187 = t186 + (t177 + 1e-13*t52);
        const double t188 = 1.0/short_choose(t110, 0.5, t187, 1.0);
        const double t189 = short_choose(t185, 0.5, t104, t55);
        const double t190 = t189*t119;
        const double t191 = t190*t188;
        const double t192 = t118 - t111*t191;
        const double t193 = short_choose(t185, 0.5, t103, t56);
        const double t194 = t193 + (t182 + 1e-13*t56);
        const double t195 = 1.0/(short_choose(t117, 0.5, t194, 1.0) - t190*t191);
        const double t196 = short_choose(t185, 0.5, t102, t62);
        const double t197 = t196*t112;
        const double t198 = t197*t188;
        const double t199 = short_choose(t185, 0.5, t105, t59);
        const double t200 = t199*t123 - t197*t191;
        const double t201 = t200*t195;
        const double t202 = short_choose(t185, 0.5, t98, t60);
        const double t203 = t202 + (t176 + 1e-13*t60);
        const double t204 = short_choose(t108, 0.5, t203, 1.0) - t197*t198;
        const double t205 = (t109 - t111*t198 - t192*t201)*(1.0/(t204 - t200*t201));
        const double t206 = t192*t195 - t205*t201;
        const double t207 = t53 + (t111*t188 - t206*t191 - t205*t198);
        const double t208 = short_choose(t110, 0.5, 0.0, t207 - t53);
        const double t209 = t57 + t206;
        const double t210 = short_choose(0.1, t209, 0.1, t209);
        const double t211 = short_choose(t210, 100.0, 100.0, t210);
        const double t212 = short_choose(fabs(t209 - t211), 0.0, 0.0, t117);
        const double t213 = short_choose(t212, 0.5, 0.0, t211 - t57);
        const double t214 = t61 + t205;
        const double t215 = short_choose(t108, 0.5, 0.0, t214 - t61);
        const double t216 = short_choose(t110, 0.5, t101 - (t187*t208 + t189*t213 + t196*t215),
            0.0);
        const double t217 = t189*(t212*t110);
        const double t218 = t217*t188;
        const double t219 = short_choose(t212, 0.5, t97 - (t189*t208 + t194*t213 + t199*t215),
            0.0) - t216*t218;
        const double t220 = 1.0/(short_choose(t212, 0.5, t194, 1.0) - t217*t218);
        const double t221 = short_choose(t108, 0.5, t99 - (t196*t208 + t199*t213 + t203*t215),
            0.0) - t216*t198;
        const double t222 = t199*(t108*t212) - t197*t218;
        const double t223 = t222*t220;
        const double t224 = (t221 - t219*t223)*(1.0/(t204 - t222*t223));
        const double t225 = t219*t220 - t224*t223;
        const double t226 = short_choose(t110, 0.5, t53 + (t216*t188 - t225*t218 - t224*t198),
            t207);
        const double t227 = short_choose(t173, 0.5, t167, t226);
        const double t228 = short_choose(t212, 0.5, t57 + t225, t211);
        const double t229 = short_choose(0.1, t228, 0.1, t228);
        const double t230 = short_choose(t229, 100.0, 100.0, t229);
        const double t231 = short_choose(t173, 0.5, s[TRIAL + 1][j], t230);
        const double t232 = short_choose(t108, 0.5, t61 + t224, t214);
        const double t233 = short_choose(t173, 0.5, t169, t232);
        const double t234 = short_choose(t173, v[22][j], s[DAMPING][j], t175);
        const double t235 = t226 - t53;
        const double t236 = t230 - t57;
        const double t237 = t232 - t61;
        const double t238 = t235*(2.0*t101 - (t186*t235 + t189*t236 + t196*t237)) +
            t236*(2.0*t97 - (t189*t235 + t193*t236 + t199*t237));
        const double t239 = fabs(t238 + t237*(2.0*t99 - (t196*t235 + t199*t236 + t202*t237)));
        const double t240 = short_choose(t173, 0.5, short_choose(v[22][j], 0.5, t172,
            s[PROMISE][j]), t239);
        const double t241 = short_choose(t173, v[22][j], s[STIFFNESS][j], t239/(t139*(t235*t235)
            + t145*(t236*t236) + t152*(t237*t237)));
        const double t242 = short_choose(t239, 9.999999999999999e-14*t51, 1.0, 0.0);
        const double t243 = short_choose(2.0, t159, 1.0, 1.0 - short_choose(1e+300, t51,
            short_choose(t173, t242, t173, t242), 0.0));
        s[RSS][j] = t51;
        s[VARIANCE][j] = t91;
        s[VARIANCE + 1][j] = t94;
        s[VARIANCE + 2][j] = t95;
        s[STATUS][j] = t159;
        s[DOUBT][j] = t161;
        s[IS_TRUSTED][j] = t162;
        s[IS_POOR][j] = t163;
        s[X][j] = t53;
        s[X + 1][j] = t57;
        s[X + 2][j] = t61;
        s[DESCENT][j] = t101;
        s[DESCENT + 1][j] = t97;
        s[DESCENT + 2][j] = t99;
        s[GRAM][j] = t52;
        s[GRAM + 1][j] = t55;
        s[GRAM + 2][j] = t56;
        s[GRAM + 3][j] = t62;
        s[GRAM + 4][j] = t59;
        s[GRAM + 5][j] = t60;
        s[HESSIAN][j] = t100;
        s[HESSIAN + 1][j] = t104;
        s[HESSIAN + 2][j] = t103;
        s[HESSIAN + 3][j] = t102;
        s[HESSIAN + 4][j] = t105;
        s[HESSIAN + 5][j] = t98;
        s[TRIAL][j] = t227;
        s[TRIAL + 1][j] = t231;
        s[TRIAL + 2][j] = t233;
        s[DAMPING][j] = t234;
        s[PROMISE][j] = t240;
        s[STIFFNESS][j] = t241;
        s[IS_OVER][j] = t243;
    }
}

static const double check_table_1[7][2] = {
    {-0.0, 0.0}, {-1.0, 1.0}, {-2.0, 4.0}, {-4.0, 16.0}, {-8.0, 64.0}, {-16.0, 256.0}, {-32.0,
    1024.0},
};

/* Judges X. TRIAL is where to go on, if it is not trusted. */
INLINED void check(double (*restrict s)[LANES], double (*restrict y)[LANES])
{
    double v[33][LANES];
    EACH_LANE {
        const double t1 = short_choose(0.1, s[X + 1][j], 0.1, s[X + 1][j]);
        v[19][j] = short_choose(t1, 100.0, 100.0, t1);
        const double t3 = short_choose(0.1000000000000001, v[19][j], 0.1000000000000001,
            v[19][j]);
        const double t4 = short_choose(t3, 99.9999999999999, 99.9999999999999, t3);
        v[10][j] = 1.0/t4;
        v[11][j] = 1e-60*(s[LEVEL][j]*s[LEVEL][j]);
        const double t7 = fabs(s[X][j]) + 0.725606347368053;
        v[12][j] = 10.0*t7;
        const double t9 = v[10][j]/t4;
        v[23][j] = -t9;
        v[13][j] = s[X][j]*v[23][j];
        v[14][j] = v[13][j]*v[13][j];
        v[15][j] = fabs(v[19][j]) + 1.0089853734369274;
        const double t14 = fabs(s[X + 2][j]) + 0.14341078151594094;
        const double t15 = 10.0*t14;
        v[16][j] = short_choose(v[11][j], 7.0*t15*t15, 0.0, 1.0);
        v[17][j] = short_choose(v[16][j], 0.5, 7.0, 1.0);
        v[18][j] = 1e-15*short_choose(v[16][j], 0.5, 7.0, 0.0);
        v[28][j] = 0.2*t14;
        v[20][j] = short_choose(v[11][j], 14.0*t15*t15, 0.0, 1.0);
        const double t21 = -s[X][j];
        v[21][j] = t21*(-(t9/t4)) + t21*v[10][j]*v[23][j];
        v[22][j] = v[13][j]*v[23][j];
        v[29][j] = 0.02*v[15][j];
        v[30][j] = 0.2*t7;
        const double t26 = 2.6457513110645906e-14*s[LEVEL][j];
        v[27][j] = t26*t26;
        v[24][j] = v[12][j]*v[12][j];
        v[25][j] = v[15][j]*v[15][j];
        v[26][j] = t15*t15;
        const double t31 = 0.028877621632376727*(s[SWING][j]*s[SWING][j]);
        const double t32 = 132.64334065875028*(s[UNIT][j]*s[UNIT][j]);
        const double t33 = short_choose(s[SWING][j], 35.855842125305315*s[UNIT][j], t32, 0.0);
        v[31][j] = short_choose(t31, t33, t31, t33);
        v[32][j] = 2.0*short_choose(s[SWING][j], 606.275228472976*s[UNIT][j], t31, t32);
    }
    for (int group = 0; group < LANES; group += DOUBLES) {
        double sum0[DOUBLES], sum1[DOUBLES], sum2[DOUBLES], sum3[DOUBLES], sum4[DOUBLES],
            sum5[DOUBLES], sum6[DOUBLES], sum7[DOUBLES], sum8[DOUBLES], sum9[DOUBLES],
            u[1][7][DOUBLES];
        for (int k = 0; k < DOUBLES; k++) {
            sum0[k] = 0;
            sum1[k] = 0;
            sum2[k] = 0;
            sum3[k] = 0;
            sum4[k] = 0;
            sum5[k] = 0;
            sum6[k] = 0;
            sum7[k] = 0;
            sum8[k] = 0;
            sum9[k] = 0;
        }
        for (int first = 0; first < 7; first += 64) {
            const int last = first + 64 < 7 ? first + 64 : 7;
            for (int i = first; i < last; i++) {
                EACH_OF(DOUBLES) {
                    const double t36 = v[10][j]*check_table_1[i][0];
                    u[0][i - first][k] = short_exp(t36);
                }
            }
            for (int i = first; i < last; i++) {
                EACH_OF(DOUBLES) {
                    const double t38 = y[i][j] - (s[X][j]*u[0][i - first][k] + s[X + 2][j]);
                    const double t39 = t38*t38;
                    const double t40 = u[0][i - first][k]*u[0][i - first][k];
                    const double t41 = u[0][i - first][k]*check_table_1[i][0];
                    const double t42 = t41*u[0][i - first][k];
                    const double t43 = t41*t41;
                    const double t44 = t38*t41;
                    const double t45 = t38*u[0][i - first][k];
                    const double t46 = t38*(u[0][i - first][k]*check_table_1[i][1]);
                    sum0[k] += t39;
                    sum1[k] += t40;
                    sum2[k] += t42;
                    sum3[k] += t43;
                    sum4[k] += t41;
                    sum5[k] += u[0][i - first][k];
                    sum6[k] += t44;
                    sum7[k] += t38;
                    sum8[k] += t45;
                    sum9[k] += t46;
                }
            }
        }
        EACH_OF(DOUBLES) {
            v[0][j] = sum0[k];
            v[1][j] = sum1[k];
            v[2][j] = sum2[k];
            v[3][j] = sum3[k];
            v[4][j] = sum4[k];
            v[5][j] = sum5[k];
            v[6][j] = sum6[k];
            v[7][j] = sum7[k];
            v[8][j] = sum8[k];
            v[9][j] = sum9[k];
        }
    }
    EACH_LANE {
        const double t57 = fabs(v[1][j]);
        const double t58 = short_choose(v[11][j], t57*v[12][j]*v[12][j], 0.0, 1.0);
        const double t59 = short_choose(t58, 0.5, v[1][j], 1.0);
        const double t60 = 1.0/t59;
        const double t61 = v[13][j]*v[2][j];
        const double t62 = v[14][j]*v[3][j];
        const double t63 = fabs(t62);
        const double t64 = short_choose(v[11][j], t63*v[15][j]*v[15][j], 0.0, 1.0);
        const double t65 = t61*(t64*t58);
        const double t66 = t65*t60;
        const double t67 = -t66;
        const double t68 = short_choose(t64, 0.5, t62, 1.0) - t65*t66;
        const double t69 = 1.0/t68;
        const double t70 = v[13][j]*v[4][j];
        const double t71 = v[5][j]*(v[16][j]*t58);
        const double t72 = t70*(v[16][j]*t64) - t71*t66;
        const double t73 = t72*t69;
        const double t74 = t71*t60;
        const double t75 = -(t67*t73) - t74;
        const double t76 = v[17][j] - t71*t74 - t72*t73;
        const double t77 = 1.0/t76;
        const double t78 = t60 + t67*(t67*t69) + t75*(t75*t77);
        const double t79 = short_choose(t68, 1e-15*short_choose(t64, 0.5, t62, 0.0),
            short_choose(t59, 1e-15*short_choose(t58, 0.5, v[1][j], 0.0), 1.0, 0.0), 0.0);
        const double t80 = short_choose(short_choose(t76, v[18][j], t79, 0.0), 0.5,
            0.25*v[0][j], INFINITY);
        const double t81 = short_choose(t78*t58, 0.0, t78*t80, INFINITY);
        const double t82 = -t73;
        const double t83 = t69 + t82*(t82*t77);
        const double t84 = short_choose(t83*t64, 0.0, t83*t80, INFINITY);
        const double t85 = short_choose(t77*v[16][j], 0.0, t77*t80, INFINITY);
        const double t86 = v[13][j]*v[6][j];
        const double t87 = short_choose(v[19][j], 0.1, 1.0, short_choose(t86, 0.0, 1.0, 0.0));
        const double t88 = short_choose(100.0, v[19][j], t87, short_choose(0.0, t86, t87, 0.0));
        const double t89 = short_choose(t88, 0.5, 1.0, v[20][j]);
        const double t90 = short_choose(t89, 0.5, v[7][j], 0.0);
        const double t91 = short_choose(t88, 0.5, 1.0, short_choose(v[11][j], (t57 +
            t57)*v[12][j]*v[12][j], 0.0, 1.0));
        const double t92 = short_choose(t91, 0.5, v[8][j], 0.0);
        const double t93 = v[5][j]*(t89*t91);
        const double t94 = short_choose(t91, 0.5, v[1][j], 1.0);
        const double t95 = 1.0/t94;
        const double t96 = t93*t95;
        const double t97 = t62 - (v[21][j]*v[6][j] + v[22][j]*v[9][j]);
        const double t98 = short_choose(t88, 0.5, t88, t88*short_choose(v[11][j], (t63 +
            fabs(t97))*v[15][j]*v[15][j], 0.0, 1.0));
        const double t99 = short_choose(t98, 0.5, t86, 0.0);
        const double t100 = t98*t91;
        const double t101 = (t61 - v[23][j]*v[6][j])*t100;
        const double t102 = t101*t95;
        const double t103 = t99 - t92*t102;
        const double t104 = t70*(t89*t98);
        const double t105 = t104 - t93*t102;
        const double t106 = short_choose(t98, 0.5, t97, 1.0) - t101*t102;
        const double t107 = 1.0/t106;
        const double t108 = t105*t107;
        const double t109 = t90 - t92*t96 - t103*t108;
        const double t110 = short_choose(t89, 0.5, 7.0, 1.0) - t93*t96 - t105*t108;
        const double t111 = t109*(1.0/t110);
        const double t112 = t103*t107;
        const double t113 = t112 - t111*t108;
        const double t114 = t92*t95;
        const double t115 = t114 - t113*t102 - t111*t96;
        const double t116 = short_choose(t106, 1e-13*short_choose(t98, 0.5, t62, 0.0),
            short_choose(t94, 1e-13*short_choose(t91, 0.5, v[1][j], 0.0), 1.0, 0.0), 0.0);
        const double t117 = short_choose(t110, 1e-13*short_choose(t89, 0.5, 7.0, 0.0), t116,
            0.0);
        const double t118 = t92*t114 + t103*t112 + t109*t111;
        const double t119 = 1.0/short_choose(t91, 0.5, v[1][j] + v[0][j]/v[24][j], 1.0);
        const double t120 = t61*t100;
        const double t121 = t120*t119;
        const double t122 = t99 - t92*t121;
        const double t123 = 1.0/(short_choose(t98, 0.5, t62 + v[0][j]/v[25][j], 1.0) -
            t120*t121);
        const double t124 = t93*t119;
        const double t125 = t104 - t93*t121;
        const double t126 = t125*t123;
        const double t127 = t90 - t92*t124 - t122*t126;
        const double t128 = t127*(1.0/(short_choose(t89, 0.5, 7.0 + v[0][j]/v[26][j], 1.0) -
            t93*t124 - t125*t126));
        const double t129 = 0.2*(t92*(t92*t119) + t122*(t122*t123) + t127*t128);
        const double t130 = short_choose(t118, t129, t118, t129);
        const double t131 = short_choose(1e+300, v[0][j], t117*short_choose(v[27][j]*(v[0][j] +
            v[27][j]), t130*t130, 1.0, short_choose(1e-07*v[0][j], t130, 1.0, 0.0)), 0.0);
        const double t132 = short_choose(v[28][j], fabs(t111), short_choose(v[29][j],
            fabs(t113), short_choose(v[30][j], fabs(t115), t131, 0.0), 0.0), 0.0);
        const double t133 = short_choose(t132, 0.5, short_choose(t88, 0.5, 0.0, 1.0), 2.0);
        const double t134 = t84/v[25][j];
        const double t135 = short_choose(0.0, t134, 0.0, t134);
        const double t136 = short_choose(v[31][j], v[0][j], short_choose(0.26589618658025416,
            t135, t132, 0.0), 0.0);
        const double t137 = short_choose(v[0][j], v[32][j], 1.0, 0.0);
        const double t138 = short_choose(v[0][j], t118, t117, 0.0);
        const double t139 = short_choose(t138, 0.5, s[X][j] + t115, s[X][j]);
        const double t140 = short_choose(t138, 0.5, v[19][j] + t113, v[19][j]);
        const double t141 = short_choose(0.1, t140, 0.1, t140);
        const double t142 = short_choose(t141, 100.0, 100.0, t141);
        const double t143 = short_choose(t138, 0.5, s[X + 2][j] + t111, s[X + 2][j]);
        s[RSS][j] = v[0][j];
        s[VARIANCE][j] = t81;
        s[VARIANCE + 1][j] = t84;
        s[VARIANCE + 2][j] = t85;
        s[STATUS][j] = t133;
        s[DOUBT][j] = t135;
        s[IS_TRUSTED][j] = t136;
        s[IS_POOR][j] = t137;
        s[X + 1][j] = v[19][j];
        s[TRIAL][j] = t139;
        s[TRIAL + 1][j] = t142;
        s[TRIAL + 2][j] = t143;
    }
}

static const double restarts_table_1[7][5] = {
    {0.65234, 0.54743, 0.31802, -0.16094, 0.14285714285714282}, {0.33404, -0.16778, -0.48357,
    0.51765, 0.14285714285714285}, {0.15498, -0.39219, -0.31609, -0.15192, 0.1428571428571428},
    {-0.04315, -0.43306, 0.17046, -0.51667, 0.1428571428571428}, {-0.22718, -0.21753, 0.51343,
    0.10112, 0.1428571428571428}, {-0.38062, 0.15319, 0.25383, 0.54337, 0.1428571428571428},
    {-0.49041, 0.50994, -0.45608, -0.33262, 0.1428571428571428},
};

static const double restarts_table_2[96][28] = {
    {0.8935, 0.4414, 0.0806, 0.0118, 1.0990589482360416, 1.1150314869113322, -0.2516287031523017,
    0.9071, -0.4073, 0.1047, 0.0202, 1.372661085406623, 19.517212193014426, -0.9737368232204662,
    0.9601, -0.2779, -0.012, -0.0275, 1.106775631804965, 9.382301407232324, -0.6325734818109128,
    0.9726, 0.2157, -0.0816, 0.0266, 1.063064560709349, 2.2264494538780744, -0.34011558296149974},
    {0.9271, 0.3732, 0.0157, 0.0296, 1.08878867749894, 1.4153659260425975, -0.2798985472493765,
    0.8874, -0.4373, 0.14, 0.0395, 1.5916529222390565, 26.53050566390097, -1.2134281704563694,
    0.9598, -0.2789, -0.0113, -0.0273, 1.107576630731887, 9.42195942545289, -0.6339205821335003,
    0.9791, 0.178, -0.0957, 0.0206, 1.0576616431570065, 2.4606416273960017, -0.3545714605105541},
    {0.9234, 0.3821, 0.0233, 0.0282, 1.0902333654019885, 1.3751694308265505, -0.27635009882028794,
    0.9482, -0.3166, 0.0177, -0.0182, 1.1443587006804798, 11.116396093346333, -0.6910828498529955,
    0.9862, -0.1346, -0.0896, -0.035, 1.0499317902712857, 5.731066371416961, -0.5033045432275044,
    0.9593, 0.2756, -0.0522, 0.0328, 1.0724934074111163, 1.8914552335536974, -0.3174838480505257},
    {0.7666, 0.57, 0.2748, -0.1062, 1.098118691106648, 0.4888922842086991, -0.17982909599552638,
    0.9111, -0.4003, 0.097, 0.0163, 1.3400699975340054, 18.42100804970733, -0.936591846881157,
    0.9835, -0.1579, -0.0803, -0.0362, 1.0543279728576016, 6.154552924926393, -0.5191901217642121,
    0.9637, 0.2576, -0.0619, 0.0315, 1.0695829199024738, 1.9876372096773443, -0.3242505958376393},
    {0.9446, 0.3258, -0.0206, 0.0338, 1.0808843537985795, 1.6374165171809851, -0.29836864569017113,
    0.9161, -0.3911, 0.0872, 0.0114, 1.3033856517112234, 17.161146704566583, -0.894020588777849,
    0.963, -0.2671, -0.0196, -0.0295, 1.0989275322755074, 8.985279101532836, -0.6190527904756359,
    0.9927, -0.0156, -0.1176, -0.0188, 1.041905401788443, 4.092260969801836, -0.436841168180969},
    {0.9459, 0.3219, -0.0232, 0.0339, 1.0802319843017782, 1.656251007008198, -0.2998542538127582,
    0.9099, -0.4024, 0.0993, 0.0175, 1.3493976329340716, 18.73676285246442, -0.9472813779350928,
    0.986, -0.1362, -0.089, -0.0351, 1.0501962167924714, 5.758839111608834, -0.5043583457392294,
    0.9883, 0.1002, -0.1145, 0.0053, 1.0484790445880494, 3.01448601408226, -0.385449873032172},
    {0.9124, 0.4061, 0.0449, 0.0231, 1.0940098298933179, 1.2685261877838436, -0.2665976070251415,
    0.9327, -0.3567, 0.053, -0.0044, 1.2082637914318182, 13.706377475805567, -0.7778875734617936,
    0.9823, -0.1674, -0.0761, -0.0365, 1.0564933466516178, 6.340736065288646, -0.5260611231781777,
    0.9515, 0.3038, -0.0352, 0.0339, 1.0771847491459394, 1.7459777061539794, -0.30677453403491317},
    {0.8203, 0.5327, 0.2018, -0.0509, 1.1049453931694202, 0.7061848188799383, -0.20599906981278185,
    0.8659, -0.4642, 0.1752, 0.0606, 2.0546402898317444, 40.47246673610029, -1.6968160522036047,
    0.9861, -0.1361, -0.089, -0.0351, 1.0501841789305149, 5.757582694627551, -0.5043107113182655,
    0.984, 0.1423, -0.106, 0.014, 1.0530852035093579, 2.7012581377412586, -0.36848974323305533},
    {0.9414, 0.3353, -0.0138, 0.0334, 1.0824831572675828, 1.5917136665453848, -0.29471387224568535,
    0.8714, -0.4578, 0.1664, 0.0552, 1.8987319302835481, 35.850412596073994, -1.535866510891806,
    0.9884, -0.1114, -0.0976, -0.033, 1.046669148630929, 5.349571256869454, -0.4886347209311969,
    0.9759, 0.1976, -0.0887, 0.0239, 1.0604110073567727, 2.33625179199566, -0.34701621972690194},
    {0.9495, 0.3102, -0.0311, 0.034, 1.0782635576934347, 1.7138520471742844, -0.3043259508447239,
    0.8566, -0.4743, 0.1895, 0.0697, 2.4247622916361835, 51.29236839675412, -2.075218137095322,
    0.9639, -0.2635, -0.0221, -0.0301, 1.096479130234369, 8.857972962746476, -0.6147025283573366,
    0.9922, 0.0292, -0.1199, -0.0098, 1.0431992101976622, 3.6306116891334144, -0.41589943957953823},
    {0.9384, 0.3439, -0.0075, 0.0328, 1.0839242553729376, 1.5509859157937262, -0.2913954772797893,
    0.9239, -0.3758, 0.0714, 0.0039, 1.254213312894144, 15.41664600590105, -0.8352789377675163,
    0.9843, -0.1516, -0.0829, -0.036, 1.0530125831980346, 6.035224722821021, -0.5147518682980498,
    0.9819, 0.1584, -0.1017, 0.0171, 1.0550719805416104, 2.5905850417406775, -0.3621944849804337},
    {0.9243, 0.38, 0.0214, 0.0286, 1.0898919090492416, 1.3846839626597263, -0.27719612279658046,
    0.8734, -0.4555, 0.1633, 0.0533, 1.8516123523699666, 34.4422950979247, -1.4869469939136184,
    0.9733, -0.2214, -0.0485, -0.035, 1.0740351297395005, 7.5843664065930145, -0.5706304169133829,
    0.9875, 0.1085, -0.1132, 0.007, 1.0493041151009443, 2.9504787495371705, -0.3820782818140383},
    {0.873, 0.4732, 0.1173, -0.0034, 1.1027477601150923, 0.977363111105594, -0.23719157044833805,
    0.8865, -0.4386, 0.1416, 0.0405, 1.605681008137589, 26.965720459282394, -1.2284018442633895,
    0.9839, -0.1545, -0.0817, -0.0361, 1.0535998887251865, 6.0891548202651595, -0.5167612008867324,
    0.9543, 0.294, -0.0414, 0.0337, 1.0755471744355696, 1.7956119587321273, -0.31049636395831287},
    {0.9424, 0.3324, -0.0159, 0.0335, 1.081984831009504, 1.605894360961041, -0.2958555516338038,
    0.927, -0.3694, 0.0652, 0.001, 1.2373407431132328, 14.799290138884249, -0.8145432459114815,
    0.9756, -0.2091, -0.0554, -0.0358, 1.0691295328577726, 7.2691744619081335, -0.5595163832830501,
    0.9855, 0.129, -0.1091, 0.0113, 1.0515288977822117, 2.796575324986722, -0.37377806113827994},
    {0.9004, 0.4292, 0.0677, 0.0162, 1.0974037571558708, 1.167730285117941, -0.25689788308678657,
    0.8856, -0.4398, 0.143, 0.0413, 1.6186564742220466, 27.36721296814363, -1.2422239619855304,
    0.9515, -0.3066, 0.0097, -0.0209, 1.1330226711083582, 10.616486610811977, -0.6742793877621829,
    0.9756, 0.1995, -0.0881, 0.0242, 1.0606728260395133, 2.3250101198997375, -0.34632007003697957},
    {0.9491, 0.3117, -0.0301, 0.034, 1.0785094604469296, 1.706587608909082, -0.3037678257457561,
    0.9346, -0.3521, 0.0487, -0.0062, 1.1990475758170906, 13.350925672310483, -0.7659766458803063,
    0.9776, -0.198, -0.0613, -0.0363, 1.0651997362612913, 7.001821368645187, -0.5500028077710948,
    0.9871, 0.1133, -0.1123, 0.008, 1.0498028969600854, 2.9138069233219643, -0.38012589986654366},
    {0.8914, 0.4449, 0.0844, 0.0103, 1.0995146318431512, 1.0998760546487927, -0.2500873864077981,
    0.9046, -0.4115, 0.1094, 0.0227, 1.3946391721210396, 20.24618000240746, -0.9984904550122898,
    0.9863, -0.1334, -0.09, -0.0349, 1.049744362995997, 5.71115400181857, -0.5025478792261404,
    0.9864, 0.1206, -0.1109, 0.0096, 1.0505873196762567, 2.85881144466938, -0.37716866688610384},
    {0.9179, 0.3944, 0.0341, 0.0258, 1.09219623084188, 1.3201591257076353, -0.27138239132593384,
    0.9239, -0.3758, 0.0715, 0.0039, 1.2543316040191013, 15.420936005185435, -0.8354231178955854,
    0.9914, -0.0649, -0.1099, -0.0272, 1.0428501182208154, 4.684606602432965, -0.462023999896092,
    0.9784, 0.1825, -0.0942, 0.0214, 1.058284277334429, 2.4313788780074077, -0.3528177618228126},
    {0.9104, 0.41, 0.0487, 0.0221, 1.094606725422182, 1.2512745533910992, -0.2649717006015449,
    0.9373, -0.3457, 0.0428, -0.0086, 1.1870276487106104, 12.879642771307648, -0.7501886613657434,
    0.9833, -0.1597, -0.0795, -0.0363, 1.0547246521020166, 6.189550590144067, -0.520486577592184,
    0.9921, 0.0345, -0.1199, -0.0087, 1.0434646278232163, 3.5805770029481874, -0.41354459412092986},
    {0.95, 0.3086, -0.0322, 0.034, 1.0779874463992922, 1.7220340441980897, -0.3049525974674707,
    0.9059, -0.4092, 0.1068, 0.0213, 1.38231916834693, 19.838492225879072, -0.9846414668794246,
    0.9914, -0.0654, -0.1098, -0.0273, 1.0428719466389635, 4.690444612117422, -0.4622644649822724,
    0.9821, 0.157, -0.1021, 0.0168, 1.0548921112319163, 2.600168404207867, -0.36274652079026287},
    {0.8999, 0.4301, 0.0687, 0.0159, 1.097529356914227, 1.1638385207609894, -0.25651350382628296,
    0.8961, -0.4248, 0.1248, 0.031, 1.4807470009800756, 23.039435625937458, -1.0937067026675626,
    0.9769, -0.2022, -0.0591, -0.0361, 1.0666389718315277, 7.101489904379145, -0.5535594571586162,
    0.959, 0.2765, -0.0516, 0.0329, 1.0726571886499883, 1.8861930632242028, -0.31710673619005747},
    {0.8925, 0.4432, 0.0825, 0.011, 1.0992950874969047, 1.107219367104865, -0.2508356687408826,
    0.9096, -0.403, 0.0999, 0.0178, 1.3519908166419126, 18.8242470477774, -0.9502444752657311,
    0.9552, -0.2949, 0.0005, -0.0239, 1.1212045485894453, 10.075960068489259, -0.6560618659298657,
    0.9927, -0.0189, -0.1173, -0.0194, 1.0418853272932445, 4.128044436955314, -0.4384112604928056},
    {0.7712, 0.5675, 0.269, -0.1013, 1.099031817353048, 0.5067071615019996, -0.18191340044114698,
    0.9148, -0.3935, 0.0897, 0.0127, 1.312418608714817, 17.474248150469744, -0.9045884974926102,
    0.9723, -0.2267, -0.0454, -0.0346, 1.0763271117636428, 7.7258068003088365, -0.5755859494373678,
    0.9725, 0.2166, -0.0812, 0.0267, 1.0631883858605866, 2.2215342550335464, -0.3398012637532654},
    {0.9405, 0.3378, -0.012, 0.0332, 1.0829050645795761, 1.5797488369649284, -0.2937451239615557,
    0.9101, -0.402, 0.0989, 0.0173, 1.3477361884097125, 18.680644643393574, -0.9453809723967832,
    0.9652, -0.2581, -0.0257, -0.0309, 1.0929976917728053, 8.673770383644104, -0.6083935542477092,
    0.9914, 0.053, -0.1194, -0.0048, 1.0445727524610304, 3.4100789790697483, -0.40537692452715574},
    {0.7787, 0.5632, 0.2594, -0.0933, 1.1003875772954166, 0.5357460268041891, -0.18535966830205317,
    0.9396, -0.3398, 0.0376, -0.0107, 1.1771290713481182, 12.484225058927366, -0.7369432128739808,
    0.9819, -0.1699, -0.075, -0.0365, 1.057103408948023, 6.391218263587733, -0.5279134687219182,
    0.9927, 0.0088, -0.1194, -0.014, 1.0423853341542366, 3.8329174898550438, -0.4252423981514916},
    {0.9471, 0.3181, -0.0258, 0.0339, 1.0795902513902882, 1.6748965621263574, -0.3013134424203089,
    0.916, -0.3913, 0.0874, 0.0115, 1.3039322385726666, 17.180150286444654, -0.8946617809166326,
    0.9603, -0.2772, -0.0125, -0.0276, 1.1062351139829814, 9.355454860496144, -0.631661227926429,
    0.9852, 0.1313, -0.1086, 0.0117, 1.0517810950553421, 2.780530342430545, -0.37289610679318447},
    {0.9306, 0.3645, 0.0085, 0.0308, 1.0873591113873005, 1.4550759071807509, -0.2833390214197683,
    0.9176, -0.3883, 0.0842, 0.0099, 1.2932098350923606, 16.80593971445323, -0.8820409690425172,
    0.9819, -0.1696, -0.0751, -0.0365, 1.0570302310063908, 6.385204405802189, -0.5276930321868151,
    0.967, 0.2431, -0.0692, 0.03, 1.0672652702373695, 2.0683568117506548, -0.3297546801676742},
    {0.9293, 0.3678, 0.0112, 0.0304, 1.0878967295929687, 1.4401409683230493, -0.282052498359216,
    0.8921, -0.4308, 0.1319, 0.035, 1.528732230246881, 24.561970623420258, -1.1458302358241113,
    0.9761, -0.2067, -0.0567, -0.0359, 1.0682308201742567, 7.209325010014215, -0.5573939939511384,
    0.9721, 0.2184, -0.0805, 0.027, 1.0634603967058807, 2.2107968234096207, -0.33911294927913166},
    {0.8874, 0.4516, 0.0918, 0.0075, 1.1003506658316222, 1.071100830241248, -0.24712853267608625,
    0.9209, -0.3818, 0.0776, 0.0068, 1.2720600069061723, 16.058397310869033, -0.8568616693551501,
    0.9567, -0.2898, -0.0033, -0.025, 1.1166021703507383, 9.859173325697048, -0.6487365238912567,
    0.9833, 0.1473, -0.1048, 0.0149, 1.053681534336018, 2.6668680943227567, -0.3665520038422484},
    {0.8833, 0.4579, 0.0991, 0.0045, 1.1011097785689952, 1.0436031538916961, -0.24426105377593846,
    0.9164, -0.3906, 0.0867, 0.0111, 1.3015429820227145, 17.097025159382465, -0.8918573020194902,
    0.9786, -0.1919, -0.0645, -0.0364, 1.0632193413856685, 6.860932472926351, -0.5449535310058576,
    0.9609, 0.2692, -0.0557, 0.0324, 1.0714598714802874, 1.92501432957901, -0.3198716958501515},
    {0.8896, 0.448, 0.0878, 0.009, 1.09990920955758, 1.086466103923282, -0.24871378908049518,
    0.9173, -0.3889, 0.0849, 0.0103, 1.2954566247569173, 16.884604157915867, -0.8846931257766475,
    0.9603, -0.277, -0.0127, -0.0277, 1.106077400838181, 9.347608452978667, -0.6313945531683148,
    0.9896, 0.0834, -0.1168, 0.0017, 1.0469233236369908, 3.1493689790156343, -0.39241253153169137},
    {0.8822, 0.4597, 0.1011, 0.0037, 1.1013150602972845, 1.0358894046810385, -0.24344959599416796,
    0.8729, -0.4561, 0.1642, 0.0539, 1.8641810487372352, 34.818489590829, -1.50001054142102, 0.9804,
    -0.1805, -0.0701, -0.0366, 1.0598648947913545, 6.610709036209917, -0.5359180369236505, 0.9891,
    0.0901, -0.116, 0.0031, 1.0475228925069695, 3.0948506429940976, -0.38962077056116706}, {0.9332,
    0.3579, 0.0033, 0.0316, 1.0862683198279546, 1.4854144246037426, -0.28592538001945406, 0.9104,
    -0.4015, 0.0983, 0.0169, 1.3451501482060577, 18.593190512208903, -0.9424199009026769, 0.9627,
    -0.2681, -0.0189, -0.0293, 1.099631150551414, 9.021542341904244, -0.6202905612275432, 0.9927,
    0.0011, -0.119, -0.0156, 1.0421746890221486, 3.9120037208703464, -0.4288220033570446}, {0.8974,
    0.4346, 0.0733, 0.0143, 1.098149354733473, 1.144391262052608, -0.25458147014664456, 0.8896,
    -0.4342, 0.1362, 0.0374, 1.5608366059581844, 25.569938494889183, -1.1804156283473284, 0.9598,
    -0.279, -0.0112, -0.0273, 1.1076386948992916, 9.425026044990473, -0.6340247247309361, 0.968,
    0.2385, -0.0714, 0.0295, 1.0665538862686597, 2.0939799146384055, -0.33147044998954034}, {0.9203,
    0.389, 0.0293, 0.0269, 1.091333447691518, 1.3444196501567072, -0.27358944110488387, 0.9039,
    -0.4126, 0.1106, 0.0234, 1.4008351625255102, 20.45035119729372, -1.0054308698720604, 0.9891,
    -0.1031, -0.1001, -0.0322, 1.0457444733513255, 5.2224460628864104, -0.4836583320276286, 0.9829,
    0.1507, -0.1039, 0.0156, 1.0541056716864876, 2.643045275632853, -0.3652000776609058}, {0.8829,
    0.4587, 0.0999, 0.0042, 1.1011949020251344, 1.0404204938998929, -0.24392662557071007, 0.917,
    -0.3896, 0.0855, 0.0106, 1.2977138346762875, 16.963497138338976, -0.8873534777238021, 0.9808,
    -0.1778, -0.0713, -0.0366, 1.059146190505257, 6.554894015110652, -0.5338898595039536, 0.991,
    0.0593, -0.119, -0.0035, 1.0450044425555627, 3.3545681774415153, -0.40266701961351314}, {0.8822,
    0.4597, 0.101, 0.0037, 1.1013076557793506, 1.0361699636544517, -0.2434791641181382, 0.9294,
    -0.3642, 0.0601, -0.0013, 1.224733839596817, 14.330339258339063, -0.7988076107913634, 0.992,
    -0.0506, -0.1127, -0.0249, 1.042283669029601, 4.501933308833862, -0.4544291107248453, 0.9927,
    0.0041, -0.1192, -0.015, 1.0422510875239195, 3.880707817099219, -0.4274101392904309}, {0.9221,
    0.385, 0.0258, 0.0277, 1.090702726957472, 1.362070104145447, -0.2751790295678425, 0.9051,
    -0.4105, 0.1083, 0.0221, 1.3895316801939404, 20.077448068325307, -0.9927571422644845, 0.9589,
    -0.2821, -0.009, -0.0267, 1.1101137705015431, 9.546609636743968, -0.6381510114158762, 0.9591,
    0.2764, -0.0517, 0.0329, 1.0726339180959283, 1.8869398246164661, -0.3171602975335446}, {0.8824,
    0.4594, 0.1008, 0.0038, 1.1012825154634347, 1.0371212077218046, -0.2435793852210371, 0.8883,
    -0.4361, 0.1385, 0.0387, 1.5796019754555617, 26.155629649028437, -1.200538517791918, 0.9679,
    -0.2469, -0.033, -0.0325, 1.0864116607958205, 8.31374887765949, -0.596007071095049, 0.9923,
    0.0286, -0.1199, -0.01, 1.0431693411628993, 3.636571503264175, -0.4161787207141306}, {0.9422,
    0.3329, -0.0155, 0.0335, 1.0820778738190802, 1.603242498412716, -0.295642582186727, 0.9292,
    -0.3645, 0.0604, -0.0011, 1.2254911652772966, 14.358711178736732, -0.7997592889334751, 0.9858,
    -0.1388, -0.088, -0.0353, 1.0506350703956044, 5.804148556298133, -0.5060737316961873, 0.9729,
    0.2141, -0.0822, 0.0264, 1.0628223156611938, 2.2361155265395554, -0.34073232034304207}, {0.8862,
    0.4535, 0.094, 0.0066, 1.1005864282872486, 1.062718303888156, -0.24625855331902224, 0.9243,
    -0.375, 0.0706, 0.0035, 1.2519708064697748, 15.33522159783904, -0.8325426297708707, 0.9844,
    -0.1509, -0.0832, -0.0359, 1.0528832762777556, 6.023200716173064, -0.5143030788202038, 0.9813,
    0.1628, -0.1004, 0.0179, 1.0556441987392, 2.560616716663353, -0.36045942702630085}, {0.9356,
    0.3516, -0.0017, 0.0322, 1.0852092584696489, 1.5149582048237615, -0.28840990280483014, 0.8673,
    -0.4626, 0.173, 0.0593, 2.012497833112645, 39.22804259788417, -1.653431537066535, 0.9579,
    -0.2857, -0.0063, -0.0259, 1.1130552428822706, 9.68937176226042, -0.6429896659825594, 0.9909,
    0.063, -0.1188, -0.0027, 1.045273158348251, 3.3221677124546636, -0.40107315437895924}, {0.8889,
    0.4491, 0.089, 0.0086, 1.1000442378937656, 1.0818093107228166, -0.24823462685367959, 0.8891,
    -0.435, 0.1371, 0.0379, 1.5682749989192992, 25.802391968454014, -1.1883998692305457, 0.9863,
    -0.1334, -0.09, -0.0349, 1.0497346682989106, 5.710118763896889, -0.5025085148641119, 0.9914,
    0.0522, -0.1194, -0.005, 1.0445200740607932, 3.417184362508237, -0.40572193276308527}, {0.9165,
    0.3975, 0.0369, 0.0252, 1.0926727485979515, 1.3066877752775121, -0.2701456169812105, 0.8891,
    -0.4349, 0.137, 0.0379, 1.567593552990092, 25.781112626863948, -1.1876688470143157, 0.9924,
    -0.0389, -0.1146, -0.023, 1.042005395011076, 4.359136117872821, -0.4483909537523959, 0.9542,
    0.2942, -0.0412, 0.0337, 1.0755826808446385, 1.7945237883244791, -0.310415545041792}, {0.8114,
    0.5403, 0.2148, -0.0597, 1.1044060223149204, 0.6677407428575556, -0.20134996219486034, 0.9257,
    -0.3721, 0.0678, 0.0022, 1.244263397627159, 15.053930403981092, -0.8230931057623465, 0.9753,
    -0.2112, -0.0543, -0.0357, 1.0699103444757245, 7.320604295824712, -0.5613369959996748, 0.9906,
    0.0669, -0.1185, -0.0018, 1.0455673809502577, 3.2883120736637723, -0.39939787992539466},
    {0.8627, 0.4871, 0.1349, -0.0119, 1.1039575447759187, 0.9166862370771928, -0.2305151038909959,
    0.8891, -0.435, 0.137, 0.0379, 1.5677434775008905, 25.785794559701547, -1.1878296861454631,
    0.9755, -0.2099, -0.055, -0.0358, 1.069413534034225, 7.28794060936471, -0.5601810419275371,
    0.981, 0.1646, -0.0999, 0.0182, 1.0558812615721938, 2.54842390085418, -0.35974964951213634},
    {0.9431, 0.3304, -0.0173, 0.0336, 1.081661463732399, 1.6151263389997006, -0.29659507617480824,
    0.9322, -0.3578, 0.054, -0.0039, 1.2105230129682554, 13.792789897375641, -0.7807838140836415,
    0.9886, -0.1093, -0.0982, -0.0328, 1.0464302934937855, 5.3178293729946695, -0.4873965715972933,
    0.9601, 0.2726, -0.0539, 0.0327, 1.0720028512139208, 1.9073066159689525, -0.31861540221923185},
    {0.7527, 0.5766, 0.2916, -0.1211, 1.0950159228595007, 0.43500864461404903, -0.17372523977525556,
    0.9499, -0.3116, 0.0137, -0.0196, 1.1384728238952153, 10.858890447736401, -0.6824317376940077,
    0.9668, -0.2514, -0.0301, -0.0319, 1.0889916309141847, 8.456722675852074, -0.6009355099173429,
    0.9907, 0.0655, -0.1186, -0.0021, 1.045465399190065, 3.2998677845544995, -0.3999708319970339},
    {0.8939, 0.4408, 0.08, 0.012, 1.0989847907349481, 1.1174673288851908, -0.2518753386810963,
    0.8626, -0.4679, 0.1804, 0.0639, 2.169566318661321, 43.8509558581227, -1.8147625006605954,
    0.9897, -0.0947, -0.1025, -0.0312, 1.0449212457959987, 5.097574651045723, -0.47872266172878314,
    0.9913, 0.0532, -0.1194, -0.0048, 1.0445869136232793, 3.408182124684767, -0.4052847505134324},
    {0.937, 0.3477, -0.0046, 0.0325, 1.0845576191238497, 1.5331992022612044, -0.28992749926043865,
    0.9343, -0.353, 0.0495, -0.0058, 1.2007481474196464, 13.416880832471303, -0.7681864803877028,
    0.9767, -0.2032, -0.0586, -0.0361, 1.0669850175467035, 7.125138717180393, -0.5544015717986691,
    0.9917, 0.0452, -0.1197, -0.0065, 1.0440720512351398, 3.4810933471941743, -0.4088066260233637},
    {0.9293, 0.3678, 0.0112, 0.0304, 1.0878993889298472, 1.440067105435198, -0.28204611354284764,
    0.9042, -0.412, 0.1099, 0.023, 1.3974138447224236, 20.337681025452788, -1.001600466098783,
    0.9698, -0.2383, -0.0384, -0.0335, 1.0818736565831009, 8.05541159164426, -0.5870668402303354,
    0.9546, 0.2929, -0.042, 0.0337, 1.0753679421287006, 1.8011134365509005, -0.3109044365253939},
    {0.9483, 0.3143, -0.0284, 0.034, 1.078943804934758, 1.69380623420677, -0.30278179834377533,
    0.9354, -0.3502, 0.047, -0.0069, 1.1954209571369432, 13.209690506354024, -0.7612448847492341,
    0.9887, -0.1075, -0.0988, -0.0326, 1.046223934334097, 5.289825009463088, -0.4863018039619483,
    0.9831, 0.149, -0.1043, 0.0153, 1.0538913653932849, 2.6550185284192223, -0.365880544733929},
    {0.8792, 0.4643, 0.1065, 0.0014, 1.101822398214961, 1.0162075616114676, -0.24136506902905053,
    0.9387, -0.3423, 0.0398, -0.0099, 1.1812071090620722, 12.647983586260112, -0.7424287750411417,
    0.9528, -0.3026, 0.0065, -0.022, 1.128745714414736, 10.423359065271878, -0.6677771629437612,
    0.9896, 0.0825, -0.1169, 0.0015, 1.0468467682675942, 3.1565950641274734, -0.39278034768371906},
    {0.8511, 0.5013, 0.154, -0.0219, 1.104842712929611, 0.8537689509506311, -0.22339441669147933,
    0.9137, -0.3957, 0.092, 0.0138, 1.3206895338438462, 17.759218371203648, -0.9142137509333934,
    0.992, -0.0502, -0.1127, -0.0249, 1.04227196815465, 4.497156968417361, -0.4542286270631997,
    0.9737, 0.2099, -0.084, 0.0258, 1.0621990461087392, 2.2612992498675517, -0.342330575343692},
    {0.9496, 0.3101, -0.0312, 0.034, 1.078235262066702, 1.714689296946353, -0.3043901703468177,
    0.9278, -0.3676, 0.0634, 0.0002, 1.2329215562774365, 14.635698248836922, -0.8090525174273222,
    0.9921, -0.0495, -0.1129, -0.0248, 1.0422498509522178, 4.48794091181621, -0.45384150586739674,
    0.9867, 0.1168, -0.1117, 0.0088, 1.0501731392678726, 2.887463674753398, -0.3787138182195944},
    {0.8997, 0.4306, 0.0692, 0.0158, 1.0975997746160717, 1.1616498806540911, -0.2562970080036793,
    0.9048, -0.411, 0.1088, 0.0224, 1.391996489751455, 20.158925076345124, -0.9955253617044811,
    0.986, -0.1368, -0.0887, -0.0351, 1.0502978831332384, 5.769420766671424, -0.5047593821519101,
    0.9902, 0.0738, -0.1178, -0.0004, 1.0461105166766191, 3.229630447695975, -0.3964696987620322},
    {0.9431, 0.3303, -0.0174, 0.0336, 1.0816416868106593, 1.6156917585005273, -0.2966402738522969,
    0.9123, -0.3981, 0.0946, 0.0151, 1.3304747635107335, 18.0943615712737, -0.9255420392483018,
    0.9668, -0.2517, -0.0299, -0.0318, 1.089176169547306, 8.466849542299492, -0.6012841033911243,
    0.9818, 0.1588, -0.1016, 0.0171, 1.0551316198590321, 2.5874250678602864, -0.3620121631566938},
    {0.8347, 0.519, 0.1799, -0.037, 1.1052902795113415, 0.7723159294400663, -0.2138995413893451,
    0.9316, -0.3591, 0.0552, -0.0034, 1.2133402092614507, 13.900164471347402, -0.7843830293041623,
    0.9866, -0.1313, -0.0908, -0.0348, 1.049399349978216, 5.673982135670763, -0.501132836374965,
    0.9927, -0.0162, -0.1175, -0.0189, 1.0419008417539575, 4.09893449910666, -0.43713451554430527},
    {0.9133, 0.4042, 0.0432, 0.0236, 1.0937216914719647, 1.2768019173836944, -0.26737267526172476,
    0.8877, -0.4369, 0.1394, 0.0392, 1.5873414424275263, 26.396494528611903, -1.2088194951501015,
    0.9916, -0.0604, -0.1108, -0.0265, 1.042641938979537, 4.625512126248481, -0.4595822223484502,
    0.9501, 0.3084, -0.0323, 0.034, 1.0779555431756989, 1.7229811752536979, -0.30502500239193486},
    {0.8683, 0.4797, 0.1254, -0.0072, 1.1033493813915862, 0.9491344240911896, -0.23410920564567989,
    0.8939, -0.428, 0.1286, 0.0331, 1.505681097079171, 23.83314438475459, -1.120860763372835,
    0.9891, -0.1036, -0.0999, -0.0322, 1.045800515257345, 5.230501583697656, -0.48397508599224426,
    0.9556, 0.2895, -0.0441, 0.0336, 1.0747945720627712, 1.818810374791346, -0.3122112101101209},
    {0.8897, 0.4478, 0.0876, 0.0091, 1.0998786052178593, 1.0875165773845208, -0.24882172362824467,
    0.9297, -0.3635, 0.0594, -0.0015, 1.2231225263500394, 14.269885022255076, -0.7967799337939434,
    0.9877, -0.1197, -0.0948, -0.0338, 1.0477172712551959, 5.481521975557652, -0.49375159037000377,
    0.9714, 0.2222, -0.0788, 0.0275, 1.0640342554207314, 2.188407515545938, -0.33767023903860177},
    {0.9347, 0.3539, 0.0001, 0.032, 1.0856005297813924, 1.504030196686073, -0.2874947599011665,
    0.9019, -0.4158, 0.1143, 0.0253, 1.4199328575223167, 21.07625140383738, -1.0267267983195956,
    0.9635, -0.2649, -0.0211, -0.0298, 1.097403680292065, 8.90625401901388, -0.6163532944730372,
    0.9516, 0.3035, -0.0354, 0.0339, 1.0771336672317937, 1.7475096274996507, -0.30689050584876587},
    {0.794, 0.5534, 0.2391, -0.0774, 1.102659271575858, 0.5961167004486867, -0.19264461962553078,
    0.93, -0.3627, 0.0586, -0.0019, 1.2212317622469895, 14.19878955240124, -0.7943955754687293,
    0.9774, -0.1993, -0.0606, -0.0362, 1.0656464118143132, 7.032986613589489, -0.5511162610356437,
    0.9761, 0.1963, -0.0893, 0.0237, 1.060216176699001, 2.3446800700016173, -0.3475366500900406},
    {0.8829, 0.4586, 0.0998, 0.0042, 1.101183441223393, 1.0408502939093138, -0.24397181900907497,
    0.9475, -0.3187, 0.0195, -0.0176, 1.1469160838281645, 11.226993684193943, -0.694796020320183,
    0.9836, -0.1575, -0.0804, -0.0362, 1.0542519135726462, 6.147792812304031, -0.5189394310062327,
    0.9514, 0.304, -0.0351, 0.0339, 1.0772211704062837, 1.7448860633044883, -0.30669184940486044},
    {0.8472, 0.5058, 0.1604, -0.0255, 1.105035970557072, 0.833264401645323, -0.221032202218847,
    0.9441, -0.3282, 0.0274, -0.0147, 1.1594475498904375, 11.758757294102347, -0.7126335883855789,
    0.9914, -0.0664, -0.1095, -0.0274, 1.042923928416584, 4.704112183491108, -0.4628268985552749,
    0.9917, 0.0442, -0.1197, -0.0067, 1.0440157368447394, 3.4896210468331197, -0.40921576112110947},
    {0.7552, 0.5755, 0.2887, -0.1184, 1.0956040186239804, 0.4446299659953069, -0.17478828037601674,
    0.9458, -0.3233, 0.0233, -0.0162, 1.152862858410062, 11.481363782917416, -0.7033315217319842,
    0.9887, -0.1079, -0.0986, -0.0327, 1.0462692643393285, 5.296024834178248, -0.48654436838285886,
    0.9919, 0.041, -0.1198, -0.0074, 1.0438266687912467, 3.519194574369906, -0.4106302043791698},
    {0.8907, 0.4462, 0.0858, 0.0098, 1.0996774836177028, 1.0943758157555084, -0.2495251061713967,
    0.892, -0.4309, 0.1321, 0.0351, 1.5300476478243765, 24.603427431195403, -1.1472515183608383,
    0.9901, -0.0892, -0.104, -0.0305, 1.0444419950879156, 5.0179314699932975, -0.47554868938447714,
    0.9827, 0.1521, -0.1035, 0.0159, 1.0542853375188943, 2.633105279930058, -0.36463362533947363},
    {0.7321, 0.5845, 0.3151, -0.1435, 1.0894285078630166, 0.35006728504705165, -0.16509156068060954,
    0.9324, -0.3573, 0.0536, -0.0041, 1.2095149383854122, 13.754266194742344, -0.7794926010638394,
    0.9543, -0.2977, 0.0027, -0.0232, 1.1239009665593382, 10.201239872870035, -0.6602897572248313,
    0.9752, 0.2018, -0.0872, 0.0246, 1.061006015759353, 2.310840832697614, -0.3454393423553725},
    {0.95, 0.3086, -0.0321, 0.034, 1.0779926696400912, 1.7218790132671893, -0.304940743234637,
    0.9393, -0.3406, 0.0383, -0.0104, 1.1784611237121454, 12.537851094129007, -0.7387396007270229,
    0.981, -0.1761, -0.0722, -0.0366, 1.0586769005295382, 6.517974643482478, -0.5325456112226162,
    0.96, 0.273, -0.0537, 0.0327, 1.072067443152482, 1.905211609290729, -0.3184662290634193},
    {0.9319, 0.3613, 0.006, 0.0312, 1.0868331028365696, 1.4696976554341041, -0.2845900128660603,
    0.9366, -0.3475, 0.0445, -0.0079, 1.1903249785956076, 13.00984868616385, -0.7545502571994193,
    0.9923, -0.0419, -0.1142, -0.0235, 1.042061585581926, 4.395247939376964, -0.44992676434429313,
    0.9926, -0.0283, -0.1161, -0.0211, 1.0418883727647261, 4.235313932021215, -0.44307725280305515},
    {0.9062, 0.4183, 0.0567, 0.0197, 1.0958385780632198, 1.2151165048862127, -0.2615185499112932,
    0.8943, -0.4274, 0.1279, 0.0328, 1.5008883304275389, 23.681027954347, -1.1156534664428812,
    0.9607, -0.2758, -0.0135, -0.0279, 1.1052066612346596, 9.304180489553195, -0.6299181460951274,
    0.989, 0.0907, -0.1159, 0.0033, 1.0475752341942794, 3.090254245796678, -0.3893840297843075},
    {0.9344, 0.3549, 0.0009, 0.0319, 1.0857560996920994, 1.4996897231181658, -0.28713002333296933,
    0.9116, -0.3993, 0.096, 0.0158, 1.3358886420012974, 18.278898676051007, -0.9317835090374574,
    0.9618, -0.2716, -0.0165, -0.0287, 1.102082999863156, 9.146837333979413, -0.6245626990404008,
    0.9875, 0.1094, -0.113, 0.0072, 1.0493954475631606, 2.94365690868085, -0.3817162520695528},
    {0.878, 0.4661, 0.1086, 0.0005, 1.1020148198750046, 1.0084796781824128, -0.2405410643472946,
    0.9425, -0.3324, 0.031, -0.0133, 1.1655053472187211, 12.0103191944606, -0.7210653908611694,
    0.976, -0.2069, -0.0566, -0.0359, 1.068306090576716, 7.214365267658067, -0.5575728893411281,
    0.9928, -0.0044, -0.1186, -0.0166, 1.0420567410360533, 3.9699858305541462, -0.4314220929735896},
    {0.8837, 0.4574, 0.0984, 0.0048, 1.1010440336468559, 1.0460463417163448, -0.244517421614626,
    0.8964, -0.4243, 0.1242, 0.0307, 1.4765768809544466, 22.90610788308371, -1.0891493944496935,
    0.9856, -0.1403, -0.0874, -0.0354, 1.050903760722448, 5.831433708820397, -0.5071044785497638,
    0.975, 0.2031, -0.0867, 0.0248, 1.0611998054661365, 2.3026685664640594, -0.3449296942740878},
    {0.7899, 0.5562, 0.2447, -0.0816, 1.102111981396933, 0.5796073807220311, -0.1906421273148458,
    0.8697, -0.4599, 0.1693, 0.057, 1.9453153783999186, 37.236942474995004, -1.584091586521179,
    0.9574, -0.2874, -0.0051, -0.0256, 1.1144787125031088, 9.75781601771584, -0.6453071642722941,
    0.9521, 0.3016, -0.0366, 0.0339, 1.076816933221028, 1.7570309873787011, -0.30760971577385643},
    {0.8947, 0.4395, 0.0785, 0.0125, 1.0988044984928655, 1.1233561499732219, -0.25247035375463267,
    0.9282, -0.3667, 0.0625, -0.0002, 1.230737769974794, 14.55454725453011, -0.8063293731525686,
    0.987, -0.1272, -0.0922, -0.0344, 1.0487805999773165, 5.605503939114298, -0.498517256167855,
    0.9743, 0.2069, -0.0852, 0.0253, 1.0617609678058466, 2.2792807504143506, -0.3434642771617451},
    {0.931, 0.3636, 0.0078, 0.0309, 1.087214046738489, 1.4591071627746919, -0.28368476333224185,
    0.9223, -0.3792, 0.0749, 0.0055, 1.2640633240242778, 15.772175225290638, -0.8472320779792265,
    0.9922, -0.0456, -0.1135, -0.0241, 1.042144956553312, 4.44014920068133, -0.4518279559213326,
    0.9644, 0.2546, -0.0635, 0.0312, 1.0691016003687246, 2.0040744633648733, -0.3253839203366474},
    {0.9163, 0.3977, 0.0372, 0.0251, 1.0927179295756901, 1.3054074091923566, -0.2700276471735643,
    0.917, -0.3895, 0.0855, 0.0106, 1.2974152995422172, 16.953070637817117, -0.8870018572598177,
    0.9608, -0.2754, -0.0138, -0.028, 1.104859892958756, 9.286834169854457, -0.6293282238587141,
    0.9921, 0.0329, -0.1199, -0.0091, 1.04338199776957, 3.595631256365563, -0.4142550418252157},
    {0.784, 0.56, 0.2525, -0.0878, 1.1012465003841982, 0.5563482622163178, -0.1878321375887017,
    0.9463, -0.3218, 0.0221, -0.0166, 1.1509411384964237, 11.39957894352938, -0.700587840588943,
    0.9904, -0.0844, -0.1053, -0.0299, 1.044059575832464, 4.949482637503324, -0.4728039001758252,
    0.9732, 0.2128, -0.0828, 0.0262, 1.0626265633797984, 2.243975761680771, -0.34123248478196316},
    {0.8943, 0.44, 0.0791, 0.0123, 1.0988753539009268, 1.1210473394286842, -0.25223727769399384,
    0.9192, -0.3852, 0.081, 0.0084, 1.2826940659836048, 16.435899479959783, -0.8695716227703444,
    0.9595, -0.2801, -0.0104, -0.0271, 1.1084739584914671, 9.466210889377239, -0.6354230350159108,
    0.983, 0.1501, -0.104, 0.0155, 1.0540346471853574, 2.6469991745473456, -0.36542501005411493},
    {0.8899, 0.4475, 0.0872, 0.0093, 1.0998405010281356, 1.0888219556306797, -0.24895577019791046,
    0.9082, -0.4054, 0.1026, 0.0191, 1.3632415786583547, 19.202364186165443, -0.9630583705325161,
    0.988, -0.1158, -0.0961, -0.0335, 1.0472115559797215, 5.419236250726482, -0.49134218175850736,
    0.962, 0.2648, -0.0581, 0.0321, 1.0707353897749896, 1.9489185442156178, -0.32155481567427036},
    {0.9462, 0.3209, -0.0239, 0.0339, 1.0800575256611658, 1.661307944141099, -0.30025113046621854,
    0.9076, -0.4063, 0.1036, 0.0197, 1.3677212621982902, 19.352288312347145, -0.9681422518527715,
    0.9914, -0.0653, -0.1098, -0.0272, 1.042868143047541, 4.6894316575027775, -0.4622227515216517,
    0.9791, 0.1781, -0.0957, 0.0206, 1.057672295510406, 2.4601351105260023, -0.35454122504673136},
    {0.8704, 0.4769, 0.1217, -0.0055, 1.1030894525030055, 0.9617004556522153, -0.2354864479621475,
    0.8867, -0.4383, 0.1412, 0.0402, 1.6020371966546452, 26.85279022045682, -1.2245155012820332,
    0.9635, -0.265, -0.0211, -0.0298, 1.0974765382769238, 8.910047850069686, -0.6164829600464968,
    0.9923, 0.0254, -0.1199, -0.0106, 1.043022442667935, 3.667024727165072, -0.41760182022754017},
    {0.8645, 0.4847, 0.1317, -0.0103, 1.103769702560741, 0.9272633120536425, -0.2316926175666555,
    0.9086, -0.4047, 0.1018, 0.0187, 1.3598239212812449, 19.0877458758677, -0.9591729020976402,
    0.9908, -0.0774, -0.107, -0.029, 1.0435662902912826, 4.852596780821286, -0.46889088241433907,
    0.9686, 0.2359, -0.0727, 0.0292, 1.0661380112921162, 2.109159559724157, -0.332480017631486},
    {0.9099, 0.411, 0.0496, 0.0218, 1.0947580626877162, 1.2468752359809154, -0.26455485902508685,
    0.9407, -0.3372, 0.0352, -0.0117, 1.17283334717375, 12.310359034694377, -0.7311186569540118,
    0.9797, -0.1848, -0.068, -0.0366, 1.0610920093112477, 6.704109827614339, -0.5393013532988414,
    0.9925, 0.0211, -0.1198, -0.0115, 1.042834128222712, 3.709317646685141, -0.4195673829806675},
    {0.8796, 0.4637, 0.1058, 0.0017, 1.1017584160123415, 1.018742933146691, -0.241634728896926,
    0.9108, -0.4009, 0.0976, 0.0166, 1.342436226023721, 18.501270882627445, -0.9393082966815586,
    0.9801, -0.1822, -0.0692, -0.0366, 1.0603491514524754, 6.647844356455497, -0.5372647837370421,
    0.9549, 0.2919, -0.0426, 0.0336, 1.075201897017832, 1.8062229552902098, -0.31128265356242374},
    {0.8674, 0.481, 0.1269, -0.008, 1.1034576765213875, 0.9437016355920326, -0.233511232100247,
    0.949, -0.3143, 0.0158, -0.0188, 1.1415975023124132, 10.996122771816603, -0.6870432260209977,
    0.9856, -0.1405, -0.0873, -0.0354, 1.0509263484834914, 5.833712339739245, -0.5071904823906153,
    0.992, 0.0383, -0.1199, -0.0079, 1.043671341493415, 3.544692435829034, -0.41184429153850816},
    {0.9063, 0.4182, 0.0566, 0.0198, 1.0958232245128345, 1.215572522931492, -0.2615624877305939,
    0.8803, -0.4468, 0.152, 0.0466, 1.7085003692184113, 30.12255473372294, -1.337288920690633,
    0.9889, -0.1057, -0.0993, -0.0325, 1.0460244750009946, 5.262206757255437, -0.4852198881813737,
    0.957, 0.2841, -0.0473, 0.0333, 1.0738999817074986, 1.8467316665311668, -0.3142549514328941},
    {0.9208, 0.3879, 0.0283, 0.0271, 1.091168663418547, 1.34903709892949, -0.27400658691064317,
    0.9234, -0.3769, 0.0726, 0.0044, 1.2574874858674276, 15.535202711496, -0.8392639097789713,
    0.9662, -0.2542, -0.0283, -0.0315, 1.0906534741366145, 8.547460655459734, -0.6040567353531944,
    0.9836, 0.1452, -0.1053, 0.0145, 1.053433147782309, 2.6810613803042775, -0.3673537046652925},
    {0.7995, 0.5495, 0.2316, -0.0717, 1.1033061752954287, 0.6182354890210352, -0.1953331109042225,
    0.9249, -0.3737, 0.0694, 0.0029, 1.2486107808703601, 15.212871576813237, -0.8284318370034245,
    0.976, -0.207, -0.0566, -0.0359, 1.0683300132739362, 7.2159661050246084, -0.5576297022484075,
    0.9566, 0.2858, -0.0463, 0.0334, 1.0741872253003624, 1.8377239833847108, -0.31359800345916333},
    {0.7386, 0.5823, 0.3079, -0.1364, 1.091301154206286, 0.37782212620232847, -0.16773778031213446,
    0.9177, -0.3881, 0.084, 0.0098, 1.2924594200124444, 16.77963571722802, -0.8811542433538535,
    0.9584, -0.2841, -0.0075, -0.0263, 1.1117120491983876, 9.624407381196242, -0.6407886424507271,
    0.959, 0.2766, -0.0516, 0.0329, 1.0726738969520768, 1.8856570710474103, -0.3170682830616898},
    {0.8686, 0.4793, 0.1248, -0.0069, 1.1033111544026863, 0.9510228056654126, -0.2343166967622935,
    0.9345, -0.3526, 0.0491, -0.006, 1.1999134620427663, 13.384529664447825, -0.7671025374640114,
    0.9864, -0.133, -0.0901, -0.0349, 1.049680006844369, 5.704271944896151, -0.5022861449598199,
    0.9703, 0.2274, -0.0765, 0.0282, 1.0648341614313286, 2.1577697255825465, -0.33567937363897143},
    {0.8436, 0.5097, 0.1661, -0.0287, 1.1051619870963463, 0.8154019197655766, -0.21895852664122792,
    0.8995, -0.4196, 0.1187, 0.0277, 1.4437149326920002, 21.849035079062045, -1.0530601993276778,
    0.9735, -0.2202, -0.0492, -0.0351, 1.073507181826036, 7.55129724001648, -0.5694690871052563,
    0.9562, 0.2871, -0.0455, 0.0335, 1.0744055361960727, 1.8309050862056757, -0.3130991839401707},
    {0.8543, 0.4976, 0.1488, -0.0191, 1.104648070376973, 0.8705452029992267, -0.22531219992678042,
    0.9129, -0.3971, 0.0935, 0.0146, 1.3264759282950838, 17.95765632002902, -0.9209201246224521,
    0.9913, -0.0683, -0.1091, -0.0277, 1.0430219255617983, 4.729049319165946, -0.46385119436056765,
    0.9586, 0.2782, -0.0507, 0.033, 1.072934660963807, 1.8773116948686799, -0.31646857760591957},
    {0.8891, 0.4488, 0.0887, 0.0087, 1.1000098807270235, 1.0829976617727144, -0.24835700872223726,
    0.8846, -0.4411, 0.1447, 0.0423, 1.6342610715851986, 27.848767204134823, -1.2588130044308392,
    0.9875, -0.1218, -0.0941, -0.034, 1.0480081353277682, 5.516314602605356, -0.4950929755538097,
    0.9787, 0.1805, -0.0948, 0.0211, 1.0580071573329122, 2.444317736117909, -0.3535949239945334},
    {0.9471, 0.3182, -0.0258, 0.0339, 1.0796001834645799, 1.674607049553391, -0.30129087194422366,
    0.8834, -0.4428, 0.1468, 0.0435, 1.654486214151027, 28.47092792768234, -1.280262425091653,
    0.9754, -0.2101, -0.0548, -0.0358, 1.069510509346133, 7.294332744304379, -0.5604073491777923,
    0.9579, 0.2807, -0.0492, 0.0331, 1.073348547989611, 1.864140855663458, -0.31551829288285244},
};

/* Other starts: the most alike of each group of templates, and the study's own. */
INLINED void restarts(double (*restrict s)[LANES], double (*restrict y)[LANES])
{
    double v[22][LANES];
    EACH_LANE {
        v[21][j] = 200.0*s[UNIT][j];
    }
    for (int group = 0; group < LANES; group += DOUBLES) {
        double sum0[DOUBLES], sum1[DOUBLES], sum2[DOUBLES], sum3[DOUBLES], sum4[DOUBLES];
        for (int k = 0; k < DOUBLES; k++) {
            sum0[k] = 0;
            sum1[k] = 0;
            sum2[k] = 0;
            sum3[k] = 0;
            sum4[k] = 0;
        }
        for (int first = 0; first < 7; first += 7) {
            const int last = first + 7 < 7 ? first + 7 : 7;
            for (int i = first; i < last; i++) {
                EACH_OF(DOUBLES) {
                    const double t2 = restarts_table_1[i][0]*y[i][j];
                    const double t3 = restarts_table_1[i][1]*y[i][j];
                    const double t4 = restarts_table_1[i][2]*y[i][j];
                    const double t5 = restarts_table_1[i][3]*y[i][j];
                    const double t6 = restarts_table_1[i][4]*y[i][j];
                    sum0[k] += t2;
                    sum1[k] += t3;
                    sum2[k] += t4;
                    sum3[k] += t5;
                    sum4[k] += t6;
                }
            }
        }
        EACH_OF(DOUBLES) {
            v[0][j] = sum0[k];
            v[1][j] = sum1[k];
            v[2][j] = sum2[k];
            v[3][j] = sum3[k];
            v[4][j] = sum4[k];
        }
    }
    for (int group = 0; group < LANES; group += DOUBLES) {
        double sum0[DOUBLES], sum1[DOUBLES], sum2[DOUBLES], sum3[DOUBLES], sum4[DOUBLES],
            sum5[DOUBLES], sum6[DOUBLES], sum7[DOUBLES], sum8[DOUBLES], sum9[DOUBLES],
            sum10[DOUBLES], sum11[DOUBLES], sum12[DOUBLES], sum13[DOUBLES], sum14[DOUBLES],
            sum15[DOUBLES];
        for (int k = 0; k < DOUBLES; k++) {
            sum0[k] = -INFINITY;
            sum1[k] = -INFINITY;
            sum2[k] = -INFINITY;
            sum3[k] = -INFINITY;
            sum4[k] = -INFINITY;
            sum5[k] = -INFINITY;
            sum6[k] = -INFINITY;
            sum7[k] = -INFINITY;
            sum8[k] = -INFINITY;
            sum9[k] = -INFINITY;
            sum10[k] = -INFINITY;
            sum11[k] = -INFINITY;
            sum12[k] = -INFINITY;
            sum13[k] = -INFINITY;
            sum14[k] = -INFINITY;
            sum15[k] = -INFINITY;
        }
        for (int first = 0; first < 96; first += 96) {
            const int last = first + 96 < 96 ? first + 96 : 96;
            for (int i = first; i < last; i++) {
                EACH_OF(DOUBLES) {
                    const double t12 = v[0][j]*restarts_table_2[i][0] +
                        v[1][j]*restarts_table_2[i][1] + v[2][j]*restarts_table_2[i][2] +
                        v[3][j]*restarts_table_2[i][3];
                    const double t13 = -0.8*t12;
                    const double t14 = short_choose(t13, t12, t13, t12);
                    const double t15 = restarts_table_2[i][4]*t12;
                    const double t16 = restarts_table_2[i][6]*t12;
                    const double t17 = v[0][j]*restarts_table_2[i][7] +
                        v[1][j]*restarts_table_2[i][8] + v[2][j]*restarts_table_2[i][9] +
                        v[3][j]*restarts_table_2[i][10];
                    const double t18 = -0.8*t17;
                    const double t19 = short_choose(t18, t17, t18, t17);
                    const double t20 = restarts_table_2[i][11]*t17;
                    const double t21 = restarts_table_2[i][13]*t17;
                    const double t22 = v[0][j]*restarts_table_2[i][14] +
                        v[1][j]*restarts_table_2[i][15] + v[2][j]*restarts_table_2[i][16] +
                        v[3][j]*restarts_table_2[i][17];
                    const double t23 = -0.8*t22;
                    const double t24 = short_choose(t23, t22, t23, t22);
                    const double t25 = restarts_table_2[i][18]*t22;
                    const double t26 = restarts_table_2[i][20]*t22;
                    const double t27 = v[0][j]*restarts_table_2[i][21] +
                        v[1][j]*restarts_table_2[i][22] + v[2][j]*restarts_table_2[i][23] +
                        v[3][j]*restarts_table_2[i][24];
                    const double t28 = -0.8*t27;
                    const double t29 = short_choose(t28, t27, t28, t27);
                    const double t30 = restarts_table_2[i][25]*t27;
                    const double t31 = restarts_table_2[i][27]*t27;
                    sum0[k] = short_choose(t14, sum12[k], t15, sum0[k]);
                    sum1[k] = short_choose(t14, sum12[k], restarts_table_2[i][5], sum1[k]);
                    sum2[k] = short_choose(t14, sum12[k], t16, sum2[k]);
                    sum3[k] = short_choose(t19, sum13[k], t20, sum3[k]);
                    sum4[k] = short_choose(t19, sum13[k], restarts_table_2[i][12], sum4[k]);
                    sum5[k] = short_choose(t19, sum13[k], t21, sum5[k]);
                    sum6[k] = short_choose(t24, sum14[k], t25, sum6[k]);
                    sum7[k] = short_choose(t24, sum14[k], restarts_table_2[i][19], sum7[k]);
                    sum8[k] = short_choose(t24, sum14[k], t26, sum8[k]);
                    sum9[k] = short_choose(t29, sum15[k], t30, sum9[k]);
                    sum10[k] = short_choose(t29, sum15[k], restarts_table_2[i][26], sum10[k]);
                    sum11[k] = short_choose(t29, sum15[k], t31, sum11[k]);
                    sum12[k] = short_choose(t14, sum12[k], t14, sum12[k]);
                    sum13[k] = short_choose(t19, sum13[k], t19, sum13[k]);
                    sum14[k] = short_choose(t24, sum14[k], t24, sum14[k]);
                    sum15[k] = short_choose(t29, sum15[k], t29, sum15[k]);
                }
            }
        }
        EACH_OF(DOUBLES) {
            v[5][j] = sum0[k];
            v[6][j] = sum1[k];
            v[7][j] = sum2[k];
            v[8][j] = sum3[k];
            v[9][j] = sum4[k];
            v[10][j] = sum5[k];
            v[11][j] = sum6[k];
            v[12][j] = sum7[k];
            v[13][j] = sum8[k];
            v[14][j] = sum9[k];
            v[15][j] = sum10[k];
            v[16][j] = sum11[k];
            v[17][j] = sum12[k];
            v[18][j] = sum13[k];
            v[19][j] = sum14[k];
            v[20][j] = sum15[k];
        }
    }
    EACH_LANE {
        const double t48 = short_choose(0.1, v[6][j], 0.1, v[6][j]);
        const double t49 = short_choose(t48, 100.0, 100.0, t48);
        const double t50 = v[7][j] + v[4][j];
        const double t51 = short_choose(0.1, v[9][j], 0.1, v[9][j]);
        const double t52 = short_choose(t51, 100.0, 100.0, t51);
        const double t53 = v[10][j] + v[4][j];
        const double t54 = short_choose(0.1, v[12][j], 0.1, v[12][j]);
        const double t55 = short_choose(t54, 100.0, 100.0, t54);
        const double t56 = v[13][j] + v[4][j];
        const double t57 = short_choose(0.1, v[15][j], 0.1, v[15][j]);
        const double t58 = short_choose(t57, 100.0, 100.0, t57);
        const double t59 = v[16][j] + v[4][j];
        s[STARTS][j] = v[5][j];
        s[STARTS + 1][j] = t49;
        s[STARTS + 2][j] = t50;
        s[STARTS + 3][j] = v[8][j];
        s[STARTS + 4][j] = t52;
        s[STARTS + 5][j] = t53;
        s[STARTS + 6][j] = v[11][j];
        s[STARTS + 7][j] = t55;
        s[STARTS + 8][j] = t56;
        s[STARTS + 9][j] = v[14][j];
        s[STARTS + 10][j] = t58;
        s[STARTS + 11][j] = t59;
        s[STARTS + 12][j] = v[21][j];
        s[STARTS + 13][j] = 5.0;
        s[STARTS + 14][j] = 0.0;
    }
}

/* A curve in Levenberg-Marquardt. `tried` counts the restarts that it has begun. */
struct job {
    size_t curve;
    double best;
    int is_busy, waits, tried, rounds, has_converged;
};

/* A block of curves on their course, and a pool of those that were handed over. */
struct work {
    double block[ROWS][LANES], block_y[POINTS][LANES], pool[ROWS][LANES], pool_y[POINTS][LANES];
    float early[STATUS][LANES], early_y[POINTS][LANES];
    struct job jobs[LANES];
    size_t n;
    const double *y;
    double *x, *errors, *rss;
    int *status;
};

INLINED int is_clipped(const double *curve)
{
    double top = -INFINITY;
    int count = 0;
    for (int i = 0; i < POINTS; i++)
        top = curve[used[i]] > top ? curve[used[i]] : top;
    for (int i = 0; i < POINTS; i++)
        count += curve[used[i]] == top;
    return count >= FEWEST_CLIPPED;
}

static void write_nothing(const struct work *w, size_t curve, int status)
{
    for (int k = 0; k < UNKNOWNS; k++) {
        w->x[curve*UNKNOWNS + k] = NAN;
        if (w->errors)
            w->errors[curve*UNKNOWNS + k] = NAN;
    }
    if (w->rss)
        w->rss[curve] = NAN;
    w->status[curve] = status;
}

INLINED void write_fit(const struct work *w, size_t curve, double (*s)[LANES], int j)
{
    const double back = 1/s[UNIT][j];
    for (int k = 0; k < UNKNOWNS; k++)
        w->x[curve*UNKNOWNS + k] = s[X + k][j]*(is_scaled[k] ? back : 1);
    for (int k = 0; w->errors && k < UNKNOWNS; k++)
        w->errors[curve*UNKNOWNS + k] = sqrt(s[VARIANCE + k][j])*(is_scaled[k] ? back : 1);
    if (w->rss)
        w->rss[curve] = s[RSS][j]*back*back;
    const int is_bad = s[IS_POOR][j] > 0 && is_clipped(w->y + curve*GIVEN);
    w->status[curve] = is_bad ? BAD_DATA : (int)s[STATUS][j];
}

/* Asks memory for one share of the block after the one at `first`. */
INLINED void fetch(const struct work *w, size_t first, size_t share, size_t shares)
{
#if defined(__GNUC__)
    const size_t lines = (LANES*GIVEN + 7)/8;
    if (w->n - first >= 2*LANES)
        for (size_t k = lines*share/shares; k < lines*(share + 1)/shares; k++)
            __builtin_prefetch(w->y + (first + LANES)*GIVEN + 8*k);
#else
    (void)w, (void)first, (void)share, (void)shares;
#endif
}

/* Fits the curves from `first` on. Lists the lanes that it could not settle, and counts them. */
INLINED int fit_block(struct work *w, size_t first, int *unsettled)
{
    const int count = w->n - first < LANES ? (int)(w->n - first) : LANES;
    const size_t stages = sizeof course/sizeof *course;
    EACH_LANE {
        const double *curve = w->y + (first + (j < count ? j : 0))*GIVEN;
        for (int i = 0; i < POINTS; i++)
            w->block_y[i][j] = curve[POINTS == GIVEN ? i : used[i]];
    }
    measure(w->block, w->block_y);
    for (int i = 0; i < POINTS; i++)
        EACH_LANE {
            w->block_y[i][j] *= w->block[UNIT][j]*root_weights[i];
            w->early_y[i][j] = (float)w->block_y[i][j];
        }
    for (int row = 0; row < TRIAL; row++)
        EACH_LANE w->early[row][j] = (float)w->block[row][j];
    for (size_t k = 0; k < stages; k++) {
        fetch(w, first, k, stages + 1);
        switch (course[k]) {
        case 0: start(w->early, w->early_y); break;
        case 1: gauss_newton(w->early, w->early_y); break;
        case 2: newton(w->early, w->early_y); break;
        }
    }
    for (int row = X; row < X + UNKNOWNS; row++)
        EACH_LANE w->block[row][j] = w->early[row][j];
    fetch(w, first, stages, stages + 1);
    check(w->block, w->block_y);
    int left = 0;
    for (int j = 0; j < count; j++) {
        if (!(w->block[SWING][j] > 0))
            write_nothing(w, first + j, BAD_DATA);
        else if (w->block[IS_TRUSTED][j] > 0)
            write_fit(w, first + j, w->block, j);
        else
            unsettled[left++] = j;
    }
    return left;
}

/* Begins a descent from the rows at `from`. */
INLINED void begin(struct work *w, int j, int from)
{
    for (int k = 0; k < UNKNOWNS; k++)
        w->pool[X + k][j] = w->pool[TRIAL + k][j] = w->pool[from + k][j];
    w->pool[RSS][j] = no_fit;
    w->jobs[j].rounds = 0;
}

INLINED void hand_over(struct work *w, size_t first, int from, int j)
{
    for (int i = 0; i < POINTS; i++)
        w->pool_y[i][j] = w->block_y[i][from];
    for (int row = 0; row < X; row++)
        w->pool[row][j] = w->block[row][from];
    w->jobs[j] = (struct job){first + from, no_fit, 1, 0, 0, 0, 0};
    begin(w, j, TRIAL);
}

/* At the end of a descent. Of two fits that tie, the earlier stays, unless only the later has
   converged. */
INLINED void conclude(struct work *w, int j)
{
    struct job *job = w->jobs + j;
    const double rss = w->pool[RSS][j];
    const int has_converged = w->pool[STATUS][j] < NOT_CONVERGED;
    const double margin = has_converged && !job->has_converged ? 0.5 : -0.5;
    if (rss < job->best*(1 + margin*tolerance)) {
        write_fit(w, job->curve, w->pool, j);
        job->best = rss;
        job->has_converged = has_converged;
        job->is_busy = !(w->pool[IS_TRUSTED][j] > 0);
    } else if (!job->tried) {
        write_nothing(w, job->curve, NOT_CONVERGED);
    }
    if (job->tried == RESTARTS)
        job->is_busy = 0;
    if (job->is_busy && job->tried)
        begin(w, j, STARTS + UNKNOWNS*job->tried++);
    else
        job->waits = job->is_busy;
}

/* The pool takes a round only when it is full, or when no curve is left to fill it. */
INLINED void fit_each(struct work *w)
{
    int unsettled[LANES], left = 0;
    size_t first = 0, next = 0;
    for (;;) {
        int busy = 0, waiting = 0;
        EACH_LANE {
            while (!w->jobs[j].is_busy && (left || next < w->n)) {
                if (left) {
                    hand_over(w, first, unsettled[--left], j);
                } else {
                    left = fit_block(w, first = next, unsettled);
                    next += LANES;
                }
            }
            busy += w->jobs[j].is_busy;
            waiting += w->jobs[j].waits;
        }
        if (!busy)
            return;
        if (4*waiting >= busy) {
            restarts(w->pool, w->pool_y);
            EACH_LANE if (w->jobs[j].waits) {
                w->jobs[j].waits = 0;
                begin(w, j, STARTS + UNKNOWNS*w->jobs[j].tried++);
            }
        }
        advance(w->pool, w->pool_y);
        EACH_LANE {
            struct job *job = w->jobs + j;
            const int runs = job->is_busy && !job->waits;
            if (runs && (++job->rounds == MOST_ROUNDS || w->pool[IS_OVER][j] > 0))
                conclude(w, j);
        }
    }
}

#ifdef SEVERAL_BUILDS
static __attribute__((target(WITH_AVX512))) void with_avx512(struct work *w)
{
    fit_each(w);
}

static __attribute__((target("avx2,fma"))) void with_avx2(struct work *w)
{
    fit_each(w);
}
#endif

static void with_best_build(struct work *w)
{
#if defined(SEVERAL_BUILDS) && defined(__AVX512BW__)
    (void)with_avx2;
    with_avx512(w);
#elif defined(SEVERAL_BUILDS) && defined(__AVX2__)
    (void)with_avx2;
    (void)with_avx512;
    fit_each(w);
#elif defined(SEVERAL_BUILDS)
    if (__builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl"))
        with_avx512(w);
    else if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        with_avx2(w);
    else
        fit_each(w);
#else
    fit_each(w);
#endif
}

/* If there is no memory to work in, no curve converges. */
static void fit_all(size_t n, const double *y, double *x, int *status, double *errors, double *rss)
{
    char *memory = calloc(1, sizeof(struct work) + 64);
    if (!memory) {
        for (size_t k = 0; k < n*UNKNOWNS; k++) {
            x[k] = NAN;
            status[k/UNKNOWNS] = NOT_CONVERGED;
            if (errors)
                errors[k] = NAN;
            if (rss)
                rss[k/UNKNOWNS] = NAN;
        }
        return;
    }
    struct work *w = (struct work *)(void *)(memory + 64 - (uintptr_t)memory % 64);
    w->n = n, w->y = y, w->x = x, w->status = status, w->errors = errors, w->rss = rss;
#if defined(__GNUC__) && defined(__x86_64__)
    /* The far tail of a peak is subnormal, which some processors take a hundred times as long on. */
    const unsigned control = __builtin_ia32_stmxcsr();
    __builtin_ia32_ldmxcsr(control | 0x9f80u);
    with_best_build(w);
    __builtin_ia32_ldmxcsr(control);
#else
    with_best_build(w);
#endif
    free(memory);
}

void fit_array_full(size_t n, const double *y, double *x, int *status,
                    double *errors, double *rss)
{
    fit_all(n, y, x, status, errors, rss);
}

void fit_array(size_t n, const double *y, double *x, int *status)
{
    fit_all(n, y, x, status, NULL, NULL);
}
