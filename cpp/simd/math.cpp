// Compiled for each instruction set that has no fused multiply-add, with which xsimd would round
// differently. As in ops.cpp, keep standard containers out.
//
// xsimd is within a few ulps of the C library. That is too coarse where a result may be exact, as
// in floor(log10(1000)), so lanes with round arguments go to the C library, as do extreme ones.
#include "simd/math.hpp"

#include <math.h>

#include "compiler.hpp"
#include "simd/elementary.hpp"

namespace rarefit::simd::RAREFIT_ISA {
namespace {

using Mask = xsimd::batch_bool<double>;
using xsimd::abs;
using xsimd::select;

constexpr double kPi = 3.141592653589793;

Reals high_part(Reals x) {  // the first 26 bits
  return x & xsimd::bitwise_cast<double>(Words(~std::uint64_t{0} << 27));
}

// Between the bounds, and not round: neither whole nor of 26 bits.
Mask ordinary(Reals x, double lo, double hi) {
  return (Reals(lo) < x) & (x < Reals(hi)) & (x != high_part(x)) & (x != xsimd::nearbyint(x));
}

// vector(a, b, served) marks the lanes that it serves, and scalar(a, b) takes the others.
template <class Vector, class Scalar>
void over_lanes(double* out, const double* a, const double* b, std::size_t n, Vector vector,
                Scalar scalar) {
  constexpr std::uint64_t kAll = (1u << Reals::size) - 1;
  for (std::size_t i = 0; i < n; i += Reals::size) {
    Mask served(false);
    vector(Reals::load_unaligned(a + i), Reals::load_unaligned(b + i), served)
        .store_unaligned(out + i);
    for (std::uint64_t left = served.mask() ^ kAll; left != 0; left &= left - 1) {
      const std::size_t lane = i + trailing_zeros(left);
      if (lane < n) out[lane] = scalar(a[lane], b[lane]);
    }
  }
}

template <class Vector>
void between(double lo, double hi, Vector vector, double (*scalar)(double), double* out,
             const double* a, std::size_t n) {
  const auto guarded = [=](Reals x, Reals, Mask& served) {
    served = ordinary(x, lo, hi);
    return xsimd::any(served) ? vector(select(served, x, Reals(0.5))) : x;
  };
  over_lanes(out, a, a, n, guarded, [=](double x, double) { return scalar(x); });
}

// sin(x + quarters pi / 2). xsimd's own chooses its reduction by the largest lane.
Reals turned_sine(Reals x, std::uint64_t quarters) {
  // Cody and Waite's reduction: pi / 2 in three parts, the first two of 33 bits.
  constexpr double kShift = 0x1.8p52;
  const Reals shifted = x * 0.6366197723675814 + kShift, k = shifted - kShift;
  const Reals r = x - k * 0x1.921fb544p0 - k * 0x1.0b4611a6p-34 - k * 0x1.3198a2e037073p-69;
  const Reals square = -(r * r);
  double factorial = 355687428096000;  // of 17
  Reals odd(0.0), even(0.0);
  RAREFIT_UNROLL(8)
  for (int degree = 17; degree > 1; degree -= 2) {
    odd = (odd + Reals(1 / factorial)) * square;
    even = (even + Reals(1 / (factorial /= degree))) * square;
    factorial /= degree - 1;
  }
  const Words turns = xsimd::bitwise_cast<std::uint64_t>(shifted) + Words(quarters);
  const auto is_even = with_exponent(turns << 63, 1023) == Reals(1.0);
  return select(is_even, r + r * odd, 1.0 + even) ^ xsimd::bitwise_cast<double>(turns >> 1 << 63);
}

Reals sine(Reals x) { return turned_sine(x, 0); }
Reals cosine(Reals x) { return turned_sine(x, 1); }
Reals tangent(Reals x) { return sine(x) / cosine(x); }

void power(double* out, const double* a, const double* b, std::size_t n) {
  const auto vector = [](Reals x, Reals y, Mask& served) {
    // Exact results need a whole exponent or a round base, as 0.1 ** 1 and 8 ** (1 / 3) have.
    served = ordinary(x, 1e-300, 1e300) & (y != xsimd::nearbyint(y));
    if (!xsimd::any(served)) return x;
    const Reals exponent = y * xsimd::log(select(served, x, Reals(0.5)));
    served = served & (abs(exponent) < Reals(16.0));  // the error is about so many ulps
    return xsimd::exp(select(served, exponent, Reals(0.0)));
  };
  over_lanes(out, a, b, n, vector, [](double x, double y) { return pow(x, y); });
}

void hypotenuse(double* out, const double* a, const double* b, std::size_t n) {
  const auto vector = [](Reals x, Reals y, Mask& served) {
    const Reals square = x * x + y * y;
    served = (Reals(1e-280) < square) & (square < Reals(1e280));
    return xsimd::sqrt(square);
  };
  over_lanes(out, a, b, n, vector, [](double x, double y) { return hypot(x, y); });
}

void angle(double* out, const double* a, const double* b, std::size_t n) {
  const auto vector = [](Reals y, Reals x, Mask& served) {
    served = ordinary(abs(y), 1e-100, 1e100) & ordinary(abs(x), 1e-100, 1e100);
    const Reals half_turn = select(x < Reals(0.0), xsimd::copysign(Reals(kPi), y), Reals(0.0));
    return xsimd::atan(select(served, y / x, Reals(0.5))) + half_turn;
  };
  over_lanes(out, a, b, n, vector, [](double y, double x) { return atan2(y, x); });
}

// Python's %. Below 2^26 quotients, each product with a half of the divisor is exact.
void modulo(double* out, const double* a, const double* b, std::size_t n) {
  const auto vector = [](Reals x, Reals y, Mask& served) {
    const Reals quotient = xsimd::floor(x / y), high = high_part(y);
    const Reals rest = x - quotient * high - quotient * (y - high);
    served = (abs(quotient) < Reals(0x1p26)) & (Reals(0.0) <= rest) & (rest < y) &
             ((Reals(0.0) <= x) | (high == y));
    return rest;
  };
  over_lanes(out, a, b, n, vector, [](double x, double y) {
    const double rest = fmod(x, y);
    return rest == 0 ? copysign(0.0, y) : (rest < 0) != (y < 0) ? rest + y : rest;
  });
}

template <double (*scalar)(double)>
void one_by_one(double* out, const double* a, const double*, std::size_t n) {
  for (std::size_t i = 0; i < n; ++i) out[i] = scalar(a[i]);
}

}  // namespace

#define RAREFIT_ROW(name, vector, lo, hi)                                   \
  {#name, [](double* out, const double* a, const double*, std::size_t n) {  \
     between(lo, hi, [](Reals x) { return vector(x); }, ::name, out, a, n); \
   }}

extern const NamedFunction kFunctions[];
const NamedFunction kFunctions[] = {RAREFIT_ROW(exp, xsimd::exp, -700, 700),
                                    RAREFIT_ROW(expm1, xsimd::expm1, -30, 700),
                                    RAREFIT_ROW(log, xsimd::log, 1e-300, 1e300),
                                    RAREFIT_ROW(log2, xsimd::log2, 1e-300, 1e300),
                                    RAREFIT_ROW(log1p, xsimd::log1p, -1, 1e300),
                                    RAREFIT_ROW(sin, sine, -1e6, 1e6),
                                    RAREFIT_ROW(cos, cosine, -1e6, 1e6),
                                    RAREFIT_ROW(tan, tangent, -1e6, 1e6),
                                    RAREFIT_ROW(asin, xsimd::asin, -1, 1),
                                    RAREFIT_ROW(acos, xsimd::acos, -1, 1),
                                    RAREFIT_ROW(atan, xsimd::atan, -1e300, 1e300),
                                    RAREFIT_ROW(sinh, xsimd::sinh, -700, 700),
                                    RAREFIT_ROW(cosh, xsimd::cosh, -700, 700),
                                    RAREFIT_ROW(tanh, xsimd::tanh, -300, 300),
                                    RAREFIT_ROW(asinh, xsimd::asinh, -1e100, 1e100),
                                    RAREFIT_ROW(atanh, xsimd::atanh, -1, 1),
                                    RAREFIT_ROW(erf, xsimd::erf, -6, 6),
                                    RAREFIT_ROW(erfc, xsimd::erfc, -6, 2),
                                    {"pow", power},
                                    {"hypot", hypotenuse},
                                    {"atan2", angle},
                                    {"mod", modulo},
                                    {"log10", one_by_one<log10>},  // 0.001 is not round in binary
                                    {"acosh", one_by_one<acosh>},
                                    {"cbrt", one_by_one<cbrt>},
                                    {"gamma", one_by_one<tgamma>},
                                    {"lgamma", one_by_one<log_gamma>},
                                    {nullptr, nullptr}};

}  // namespace rarefit::simd::RAREFIT_ISA
