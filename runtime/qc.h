/* Support for code that qc generates. It is the same for every model; only the generated .c files include it. */
#ifndef QC_RUNTIME_VERSION
#define QC_RUNTIME_VERSION 1

#include <limits.h>
#include <stdint.h>

#if INT_MAX < 2147483647
#error "qc's code needs an int of at least 32 bits"
#endif
typedef char qc_needs_arithmetic_shifts[(-2 >> 1) == -1 ? 1 : -1];

/* Runs after each layer. A build may define it to trace or time them. */
#ifndef QC_LAYER_HOOK
#define QC_LAYER_HOOK(index, output, bytes)
#endif

#define QC_AT(model, offset) ((void *)((char *)(model)->arena + (offset)))
#define QC_READ_AT(model, offset) ((const void *)((const char *)(model)->arena + (offset)))

#if defined(__GNUC__) || defined(__clang__)
#define QC_GNU 1
#define QC_UNUSED __attribute__((unused))
#define QC_ALIGNED __attribute__((aligned(4)))
#define QC_MAY_ALIAS __attribute__((may_alias))
#define QC_INLINE static inline __attribute__((always_inline, unused))
/* Not inlined, so the stack holds one layer's frame at a time. */
#define QC_ROUTINE static __attribute__((noinline, unused))
#define QC_INFINITY __builtin_inff()
#define QC_NAN __builtin_nanf("")
#else
#include <math.h>
#define QC_GNU 0
#define QC_UNUSED
#if __STDC_VERSION__ >= 201112L
#define QC_ALIGNED _Alignas(4)
#else
#define QC_ALIGNED
#endif
#define QC_MAY_ALIAS
#define QC_INLINE static inline
#define QC_ROUTINE static
#define QC_INFINITY INFINITY
#define QC_NAN NAN
#endif

/* The compiler must not look into, clone or instrument a routine in assembly. */
#if defined(__clang__)
#define QC_ASSEMBLY static __attribute__((naked, noinline, used, no_instrument_function, no_stack_protector))
#elif defined(__GNUC__) && __GNUC__ >= 11
#define QC_ASSEMBLY static __attribute__((naked, noipa, unused, no_instrument_function, no_stack_protector))
#elif defined(__GNUC__)
#define QC_ASSEMBLY static __attribute__((naked, noinline, noclone, used, no_instrument_function))
#endif

/* The arena holds data of every type in turn. */
typedef int16_t QC_MAY_ALIAS qc_i16;
typedef uint16_t QC_MAY_ALIAS qc_u16;
typedef int32_t QC_MAY_ALIAS qc_i32;
typedef uint32_t QC_MAY_ALIAS qc_u32;
typedef int64_t QC_MAY_ALIAS qc_i64;
typedef float QC_MAY_ALIAS qc_f32;

QC_INLINE int32_t qc_min_i32(int32_t a, int32_t b) { return a < b ? a : b; }
QC_INLINE int32_t qc_max_i32(int32_t a, int32_t b) { return a > b ? a : b; }
QC_INLINE uint32_t qc_min_u32(uint32_t a, uint32_t b) { return a < b ? a : b; }
QC_INLINE uint32_t qc_max_u32(uint32_t a, uint32_t b) { return a > b ? a : b; }
QC_INLINE int64_t qc_min_i64(int64_t a, int64_t b) { return a < b ? a : b; }
QC_INLINE int64_t qc_max_i64(int64_t a, int64_t b) { return a > b ? a : b; }
QC_INLINE float qc_min_f32(float a, float b) { return a < b ? a : b; }
QC_INLINE float qc_max_f32(float a, float b) { return a > b ? a : b; }

QC_INLINE int32_t qc_shl_i32(int32_t x, int32_t count) { return (int32_t)((uint32_t)x << count); }
QC_INLINE int64_t qc_shl_i64(int64_t x, int32_t count) { return (int64_t)((uint64_t)x << count); }
QC_INLINE int32_t qc_mulhi_i32(int32_t a, int32_t b) { return (int32_t)(((int64_t)a * b) >> 32); }

/* Hides where a float came from, so that no compiler fuses or reorders the operations around it. */
QC_INLINE float qc_opaque(float x) {
#if QC_GNU && defined(__aarch64__)
  __asm__("" : "+w"(x));
#elif QC_GNU && defined(__arm__) && defined(__ARM_FP)
  __asm__("" : "+t"(x));
#elif QC_GNU && defined(__riscv_flen)
  __asm__("" : "+f"(x));
#elif QC_GNU && defined(__SSE_MATH__)
  __asm__("" : "+x"(x));
#elif QC_GNU && (defined(__arm__) || defined(__riscv))
  __asm__("" : "+r"(x));
#else
  volatile float stored = x;
  x = stored;
#endif
  return x;
}

QC_INLINE float qc_add_f32(float a, float b) { return qc_opaque(a + b); }
QC_INLINE float qc_sub_f32(float a, float b) { return qc_opaque(a - b); }
QC_INLINE float qc_mul_f32(float a, float b) { return qc_opaque(a * b); }
QC_INLINE float qc_div_f32(float a, float b) { return qc_opaque(a / qc_opaque(b)); }

#if QC_GNU && defined(__ARM_FEATURE_UNALIGNED)
typedef uint32_t __attribute__((may_alias, aligned(1))) qc_word;
#define QC_HOLDS_WORDS(pointer) 1
#else
typedef qc_u32 qc_word;
#define QC_HOLDS_WORDS(pointer) ((uintptr_t)(pointer) % 4 == 0)
#endif

/* Copies upwards, so the target may overlap the source if it does not start after it. */
QC_INLINE void qc_copy(void *target, const void *source, int32_t bytes) {
  unsigned char *to = (unsigned char *)target;
  const unsigned char *from = (const unsigned char *)source;
  const unsigned char *const end = from + bytes;
  if (QC_HOLDS_WORDS(to) && QC_HOLDS_WORDS(from)) {
    for (; bytes >= 16; bytes -= 16, to += 16, from += 16) {
      qc_word *const words = (qc_word *)(void *)to;
      const qc_word *const originals = (const qc_word *)(const void *)from;
      words[0] = originals[0];
      words[1] = originals[1];
      words[2] = originals[2];
      words[3] = originals[3];
    }
    for (; bytes >= 4; bytes -= 4, to += 4, from += 4) *(qc_word *)(void *)to = *(const qc_word *)(const void *)from;
  }
  while (from != end) *to++ = *from++;
}

#endif
