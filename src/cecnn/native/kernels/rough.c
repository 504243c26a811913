/* Functions for a network's features and gains, good to 1e-4 at half of vector.c's work. */

/* x = 2^e m with m from 1 to 2, and log m by a polynomial. Needs x > 0. */
INLINE vec rough_logarithm(vec x) {
    const vec e = __builtin_convertvector((ivec)x >> 23, vec);
    const vec m = (vec)(((ivec)x & 0x007fffff) | 0x3f800000);
    const vec rest = 2.8071157f + m * (-1.4553115f + m * (0.4405454f + m * -0.0554648f));
    return e * LOG_OF_2 + (m * rest - (1.7368161f + 127 * LOG_OF_2));
}

/* exp(-x) = 2^e 2^r with |r| up to 1/2, and 2^r by a polynomial. */
INLINE vec rough_sigmoid(vec x) {
    const vec power = maximum(maximum(x, splat(-20)) * (-1 / LOG_OF_2), splat(-30)) + 127.5f;
    const ivec e = __builtin_convertvector(power, ivec);
    const vec r = power - __builtin_convertvector(e, vec) - 0.5f;
    const vec rest = 0.9999288f + r * (0.6932764f + r * (0.2426071f + r * 0.0550891f));
    return 1.0f / (1.0f + (vec)(e << 23) * rest);
}
