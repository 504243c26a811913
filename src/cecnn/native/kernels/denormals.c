/* Denormal numbers slow some processors down tenfold. So a call takes them for zero, and then
 * restores the mode of its thread. */

#if defined(__SSE2__)
#define WITHOUT_DENORMALS 0x8040ul
INLINE unsigned long float_mode(void) { return __builtin_ia32_stmxcsr(); }
INLINE void set_float_mode(unsigned long mode) { __builtin_ia32_ldmxcsr((unsigned)mode); }
#elif defined(__aarch64__)
#define WITHOUT_DENORMALS (1ul << 24)
INLINE unsigned long float_mode(void) {
    unsigned long mode;
    __asm__ __volatile__("mrs %0, fpcr" : "=r"(mode));
    return mode;
}
INLINE void set_float_mode(unsigned long mode) {
    __asm__ __volatile__("msr fpcr, %0" : : "r"(mode) : "memory");
}
#else
#define WITHOUT_DENORMALS 0ul
INLINE unsigned long float_mode(void) { return 0; }
INLINE void set_float_mode(unsigned long mode) { (void)mode; }
#endif
