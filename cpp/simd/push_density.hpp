// The density of a push's law, which twist/push.hpp describes, for ops.cpp.
#pragma once

#include <utility>

#include "simd/elementary.hpp"
#include "simd/ops.hpp"

namespace rarefit::simd::RAREFIT_ISA {
namespace {

// Plain loads: since the microcode fix for Downfall, gather instructions are four times slower.
template <class Index, std::size_t... Lane>
Reals look_up(const double* table, const Index* slots, std::index_sequence<Lane...>) {
  return Reals(table[slots[Lane]]...);
}

template <class Index>
Reals look_up(const double* table, const Index* slots) {
  return look_up(table, slots, std::make_index_sequence<Reals::size>());
}

inline void push_density(double* out, const PushShape& law, const Holds& holds,
                         const std::uint32_t* lanes, std::size_t count, double* scratch) {
  const double slope = 0.5 * law.one_variance / (1 + law.one_variance), stay = 1 - law.jump_share;
  const auto saved = [=](std::size_t k) { return scratch + k * kGroup; };
  for (std::size_t i = 0; i < count; i += Reals::size, lanes += Reals::size) {
    const Reals taken = holds.now - look_up(holds.since, lanes);
    const Reals share = law.all_variance / look_up(holds.steps, lanes), kept = 1.0 + share * taken;
    const Reals narrowing = 1.0 / xsimd::sqrt(kept);
    Reals learned(0.0), square(0.0), far(0.0), height(1.0);
    for (std::size_t k = 0, at = 0; k < law.directions; ++k, at += holds.stride) {
      const Reals push = look_up(holds.learned + at, lanes), sum = look_up(holds.sums + at, lanes);
      const Reals first = look_up(holds.firsts + at, lanes);
      learned += push * (sum - 0.5 * taken * push);
      square += sum * sum, height *= narrowing;
      far += xsimd::max(slope * first * first - 8.0, Reals(0.0));
      first.store_unaligned(saved(k));
    }
    const Reals all = 0.5 * share * square * narrowing * narrowing;
    // The unit of the terms, in logs. No jump goes much further.
    Reals unit = xsimd::max(xsimd::max(learned, all), xsimd::min(far, Reals(700.0)));
    for (std::size_t j = 0; j < law.leap_count; ++j) {
      const double *centres = law.leaps + 2 * j * law.directions,
                   *widths = centres + law.directions;
      Reals log(law.log_leap_heights[j]);
      for (std::size_t k = 0; k < law.directions; ++k) {
        const Reals first = Reals::load_unaligned(saved(k));
        log += widths[k] > 0 ? 0.5 * first * first - xsimd::abs(first - centres[k]) / widths[k]
                             : centres[k] * (first - 0.5 * centres[k]);
      }
      log.store_unaligned(saved(law.directions + j));
      unit = xsimd::max(unit, log);
    }

    Reals none = exponential(-unit), some(0.0);  // of the directions so far have jumped
    for (std::size_t k = 0; k < law.directions; ++k) {
      const Reals first = Reals::load_unaligned(saved(k));
      const Reals jump = exponential(xsimd::min(slope * first * first, Reals(700.0)));
      some = some * stay + (some + none) * law.jump_height * jump;
      none *= stay;
    }
    Reals jumps = xsimd::min(some, Reals(1e280)) * law.per_jump;
    for (std::size_t j = 0; j < law.leap_count; ++j) {
      jumps += law.per_leap * exponential(Reals::load_unaligned(saved(law.directions + j)) - unit);
    }
    const Reals odds_all = look_up(holds.odds_all, lanes),
                odds_one = look_up(holds.odds_one, lanes);
    const Reals mixed = holds.odds_learned * exponential(learned - unit) +
                        odds_all * height * exponential(all - unit) + odds_one * jumps;
    const Reals density = mixed / (holds.odds_learned + odds_all + odds_one);
    (unit + logarithm(xsimd::max(density, Reals(0x1p-1022)))).store_unaligned(out + i);
  }
}

}  // namespace
}  // namespace rarefit::simd::RAREFIT_ISA
