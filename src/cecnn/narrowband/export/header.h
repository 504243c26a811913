/* Written by cecnn export: an estimator of H from Y = H X + Z, with the pilots X built in.
 *
 * $description
 */
#ifndef CECNN_${prefix}_H
#define CECNN_${prefix}_H

#define ${PREFIX}_BS $bs /* S */
#define ${PREFIX}_MS $ms /* U */
#define ${PREFIX}_PILOTS $count /* N */
#define ${PREFIX}_WORK_FLOATS $work

#ifdef __cplusplus
extern "C" {
#endif

/* y          (S, N), row-major, real and imaginary parts interleaved: 2 S N floats
 * noise_var  the noise power of one complex entry of y, on a linear scale
 * h          gets the estimate, (S, U), in the layout of y: 2 S U floats
 * work       ${PREFIX}_WORK_FLOATS floats with any contents; each thread needs its own
 *
 * If an input is NaN or infinite, or noise_var is negative, all of h is NaN.
 */
void ${prefix}_estimate(const float *y, float noise_var, float *h, float *work);

#ifdef __cplusplus
}
#endif
#endif
