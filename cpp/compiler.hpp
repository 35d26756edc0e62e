// Every spelling that only some compilers accept, each with a fallback in standard C++ that gives
// the same results. Define RAREFIT_STANDARD_CXX to use the fallbacks with any compiler.
//
// The objects for each instruction set include this, so its functions have internal linkage.
#pragma once

#include <math.h>

#include <cstdint>

#if defined(__GNUC__) && !defined(RAREFIT_STANDARD_CXX)
#define RAREFIT_GNU
#endif

#ifdef RAREFIT_GNU
#define RAREFIT_PRAGMA(text) _Pragma(#text)
#define RAREFIT_UNROLL(times) RAREFIT_PRAGMA(GCC unroll times)
#define RAREFIT_NOINLINE [[gnu::noinline]]
#define RAREFIT_FLATTEN [[gnu::flatten]]
#define RAREFIT_RESTRICT __restrict
#define RAREFIT_PREFETCH(address) __builtin_prefetch(address)
#else
#define RAREFIT_UNROLL(times)
#define RAREFIT_NOINLINE
#define RAREFIT_FLATTEN
#define RAREFIT_RESTRICT
#define RAREFIT_PREFETCH(address) static_cast<void>(address)
#endif

// GCC 12 warns about the undefined vectors inside its own AVX-512 intrinsics (its bug 105593).
#if defined(__GNUC__) && !defined(__clang__)
#define RAREFIT_BEGIN_INTRINSICS                                                             \
  _Pragma("GCC diagnostic push") _Pragma("GCC diagnostic ignored \"-Wmaybe-uninitialized\"") \
      _Pragma("GCC diagnostic ignored \"-Wuninitialized\"")
#define RAREFIT_END_INTRINSICS _Pragma("GCC diagnostic pop")
#else
#define RAREFIT_BEGIN_INTRINSICS
#define RAREFIT_END_INTRINSICS
#endif

namespace rarefit {

// The place of the lowest set bit of a word that is not 0.
static inline int trailing_zeros(std::uint64_t word) {
#ifdef RAREFIT_GNU
  return __builtin_ctzll(word);
#else
  // Counts the bits below it: in pairs, in fours, in bytes, and then all the bytes.
  std::uint64_t count = ~word & (word - 1);
  count -= count >> 1 & 0x5555555555555555;
  count = (count & 0x3333333333333333) + (count >> 2 & 0x3333333333333333);
  count = (count + (count >> 4)) & 0x0f0f0f0f0f0f0f0f;
  return static_cast<int>(count * 0x0101010101010101 >> 56);
#endif
}

// Under POSIX, lgamma writes its sign to a global. Nothing here reads that, but threads would race.
static inline double log_gamma(double x) {
#if defined(RAREFIT_GNU) && defined(__linux__)
  int sign;
  return lgamma_r(x, &sign);
#else
  return lgamma(x);
#endif
}

}  // namespace rarefit
