// Elementary functions of a batch, for ops.cpp and math.cpp. xsimd's own round differently where
// there is fused multiply-add; these give the same bits on every instruction set.
#pragma once

#include <cstddef>
#include <cstdint>

#include "compiler.hpp"

RAREFIT_BEGIN_INTRINSICS
#include <xsimd/xsimd.hpp>
RAREFIT_END_INTRINSICS

namespace rarefit::simd::RAREFIT_ISA {
namespace {

using Reals = xsimd::batch<double>;
using Words = xsimd::batch<std::uint64_t>;

// The top 52 bits as the mantissa of a number with the given exponent field.
inline Reals with_exponent(Words bits, std::uint64_t exponent) {
  return xsimd::bitwise_cast<double>((bits >> 12) | Words(exponent << 52));
}

// The next two work on several batches side by side. One alone leaves the processor waiting for
// each term of the series.

// For positive normal numbers.
template <std::size_t kCount>
inline void take_logarithms(Reals (&x)[kCount]) {
  // x = 2^k m with m between sqrt(1/2) and sqrt(2), and log m = 2 atanh((m - 1) / (m + 1)).
  constexpr std::uint64_t kRootHalf = 0x3fe6a09e667f3bcd, kOne = 0x3ff0000000000000;
  Reals s[kCount], square[kCount], series[kCount];
  RAREFIT_UNROLL(4)
  for (std::size_t b = 0; b < kCount; ++b) {
    const Words bits = xsimd::bitwise_cast<std::uint64_t>(x[b]) + Words(kOne - kRootHalf);
    const Reals k = with_exponent((bits >> 52) << 12, 1075) - Reals(0x1p52 + 1023);
    const Reals m = xsimd::bitwise_cast<double>(((bits << 12) >> 12) + Words(kRootHalf));
    s[b] = (m - 1.0) / (m + 1.0), square[b] = s[b] * s[b], series[b] = Reals(2.0 / 21);
    x[b] = k * 0.6931471805599453094;
  }
  RAREFIT_UNROLL(10)
  for (int odd = 19; odd > 0; odd -= 2) {
    RAREFIT_UNROLL(4)
    for (std::size_t b = 0; b < kCount; ++b) series[b] = series[b] * square[b] + Reals(2.0 / odd);
  }
  RAREFIT_UNROLL(4)
  for (std::size_t b = 0; b < kCount; ++b) x[b] += s[b] * series[b];
}

// 0 below exp(-708), and at most exp(709).
template <std::size_t kCount>
inline void take_exponentials(Reals (&x)[kCount]) {
  // x = k log 2 + r. Adding kShift leaves k in the low bits.
  constexpr double kShift = 0x1.8p52, kLog2High = 0x1.62e42feep-1, kLog2Low = 0x1.a39ef35793c76p-33;
  Reals r[kCount], square[kCount], even[kCount], odd[kCount];
  RAREFIT_UNROLL(4)
  for (std::size_t b = 0; b < kCount; ++b) {
    const Reals y = xsimd::min(xsimd::max(x[b], Reals(-708.0)), Reals(709.0));
    const Reals shifted = y * 1.4426950408889634 + kShift, k = shifted - kShift;
    const Words power = (xsimd::bitwise_cast<std::uint64_t>(shifted) + Words(1023)) << 52;
    x[b] = xsimd::select(x[b] < Reals(-708.0), Reals(0.0), xsimd::bitwise_cast<double>(power));
    r[b] = y - k * kLog2High - k * kLog2Low, square[b] = r[b] * r[b];
    even[b] = Reals(1.0 / 479001600), odd[b] = Reals(1.0 / 6227020800);
  }
  // Taylor's series to degree 13, its even and odd terms side by side.
  double factorial = 479001600;
  RAREFIT_UNROLL(6)
  for (int degree = 12; degree > 0; degree -= 2) {
    const Reals odd_term(1 / (factorial /= degree)), even_term(1 / (factorial /= degree - 1));
    RAREFIT_UNROLL(4)
    for (std::size_t b = 0; b < kCount; ++b) {
      odd[b] = odd[b] * square[b] + odd_term, even[b] = even[b] * square[b] + even_term;
    }
  }
  RAREFIT_UNROLL(4)
  for (std::size_t b = 0; b < kCount; ++b) x[b] *= even[b] + odd[b] * r[b];
}

inline Reals logarithm(Reals x) {
  Reals one[] = {x};
  take_logarithms(one);
  return one[0];
}

inline Reals exponential(Reals x) {
  Reals one[] = {x};
  take_exponentials(one);
  return one[0];
}

// The z with P(Z > z) = exp(-hazard), by Wichura's rational approximations (algorithm AS 241,
// 1988). Good to rounding for hazards up to 700.
inline Reals normal_score(Reals hazard) {
  // Numerators and denominators, for the centre, the near tails and the far tails.
  constexpr double kTerms[3][2][8] = {
      {{2509.0809287301227, 33430.57558358813, 67265.7709270087, 45921.95393154987,
        13731.69376550946, 1971.5909503065513, 133.14166789178438, 3.3871328727963665},
       {5226.495278852854, 28729.085735721943, 39307.89580009271, 21213.794301586597,
        5394.196021424751, 687.1870074920579, 42.31333070160091, 1.0}},
      {{0.0007745450142783414, 0.022723844989269184, 0.2417807251774506, 1.2704582524523684,
        3.6478483247632045, 5.769497221460691, 4.630337846156546, 1.4234371107496835},
       {1.0507500716444169e-09, 0.0005475938084995345, 0.015198666563616457, 0.14810397642748008,
        0.6897673349851, 1.6763848301838038, 2.053191626637759, 1.0}},
      {{2.0103343992922881e-07, 2.7115555687434876e-05, 0.0012426609473880784, 0.026532189526576124,
        0.29656057182850487, 1.7848265399172913, 5.463784911164114, 6.657904643501103},
       {2.0442631033899397e-15, 1.421511758316446e-07, 1.8463183175100548e-05,
        0.0007868691311456133, 0.014875361290850615, 0.1369298809227358, 0.599832206555888, 1.0}}};
  const Reals above = exponential(-hazard), q = 0.5 - above;
  const auto upper = Reals(0.0) < q, central = xsimd::abs(q) <= Reals(0.425);
  const Reals below = xsimd::max(1.0 - above, Reals(0x1p-60));
  const Reals root = xsimd::sqrt(xsimd::select(upper, hazard, -logarithm(below)));
  const auto near = root <= Reals(5.0);
  const Reals r =
      xsimd::select(central, 0.180625 - q * q, root - xsimd::select(near, Reals(1.6), Reals(5.0)));
  Reals parts[2] = {Reals(0.0), Reals(0.0)};
  RAREFIT_UNROLL(16)
  for (int i = 0; i < 16; ++i) {
    const auto term = [&](int region) { return Reals(kTerms[region][i % 2][i / 2]); };
    parts[i % 2] =
        parts[i % 2] * r + xsimd::select(central, term(0), xsimd::select(near, term(1), term(2)));
  }
  const Reals sign = xsimd::select(upper, Reals(1.0), Reals(-1.0));
  return xsimd::select(central, q, sign) * parts[0] / parts[1];
}

}  // namespace
}  // namespace rarefit::simd::RAREFIT_ISA
