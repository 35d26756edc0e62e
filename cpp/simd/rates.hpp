// The loops over the rates of a jump process. Only ops.cpp includes this; see ops.hpp.
#pragma once

#include <limits>

#include "simd/elementary.hpp"
#include "simd/ops.hpp"

namespace rarefit::simd::RAREFIT_ISA {
namespace {

void total_rates(double* totals, const double* rates, std::size_t jumps, std::size_t stride,
                 std::size_t n) {
  constexpr double kNaN = std::numeric_limits<double>::quiet_NaN();
  for (std::size_t i = 0; i < n; i += Reals::size) {
    Reals sum(0.0), least(0.0);
    for (std::size_t j = 0; j < jumps; ++j) {
      const Reals rate = Reals::load_unaligned(rates + j * stride + i);
      sum += rate, least = xsimd::min(least, rate);
    }
    xsimd::select(least < Reals(0.0), Reals(kNaN), sum).store_unaligned(totals + i);
  }
}

void twist_rates(double* out, const double* rates, const double* factors, const double* even,
                 const double* least, std::size_t jumps, std::size_t stride, std::size_t n) {
  for (std::size_t i = 0; i < n; i += Reals::size) {
    Reals plain(0.0), twisted(0.0);
    for (std::size_t at = i; at < jumps * stride; at += stride) {
      const Reals rate = Reals::load_unaligned(rates + at);
      const Reals product = xsimd::min(rate * Reals::load_unaligned(factors + at), Reals(kHuge));
      product.store_unaligned(out + at);
      plain += rate, twisted += product;
    }
    const Reals scale = xsimd::max(xsimd::max(plain, twisted), Reals::load_unaligned(least + i));
    const Reals floor = Reals::load_unaligned(even + i) * scale;
    for (std::size_t at = i; at < jumps * stride; at += stride) {
      const Reals raised = xsimd::max(Reals::load_unaligned(out + at), floor);
      const auto possible = Reals(0.0) < Reals::load_unaligned(rates + at);
      xsimd::select(possible, raised, Reals(0.0)).store_unaligned(out + at);
    }
  }
}

void pick_jumps(double* picks, double* waits, const double* draws, const double* rates,
                const double* totals, std::size_t jumps, std::size_t stride, std::size_t n) {
  for (std::size_t i = 0; i < n; i += Reals::size) {
    const Reals total = Reals::load_unaligned(totals + i);
    // The first sum to reach it is that of a jump whose rate is not 0.
    const Reals mark = xsimd::max(total * Reals::load_unaligned(draws + i), Reals(0x1p-1074));
    Reals sum(0.0), pick(0.0);
    for (std::size_t j = 0; j + 1 < jumps; ++j) {
      sum += Reals::load_unaligned(rates + j * stride + i);
      pick += xsimd::select(sum < mark, Reals(1.0), Reals(0.0));
    }
    pick.store_unaligned(picks + i);
    (Reals::load_unaligned(waits + i) / total).store_unaligned(waits + i);
  }
}

}  // namespace
}  // namespace rarefit::simd::RAREFIT_ISA
