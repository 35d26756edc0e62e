// The law of a push: a shift of the normal scores of the noise, held for some steps.
//
// It is a mixture. Mostly the push is the learned one. Otherwise it is random: either held, which
// widens the law of the noise's sum in all directions; or a jump, in the first step alone. A jump
// is a random one of a few directions; or, half the time if there are any, one of some known leaps.
// A leap has a centre and a width in each direction: Laplace's law, or for a width of 0 a shift.
// These wide parts serve what no single shift can, and they bound the weights.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <vector>

#include "compiler.hpp"
#include "simd/ops.hpp"

namespace rarefit {

// What is learned of a state, in this order.
enum Control : std::size_t {
  kLogH,
  kLogHold,     // the steps for which a push is held
  kLogOddsAll,  // of the two wide parts, against the learned push
  kLogOddsOne,
  kPush,  // one for each direction
};

// Of the controls before the push. Within 0.3%, for choices that any value would serve.
inline std::array<float, kPush> rough_exp(const float* controls) {
  std::array<float, kPush> parts, powers;
  std::array<std::int32_t, kPush> bits;
  RAREFIT_UNROLL(1)  // so that it is vectorised
  for (std::size_t k = 0; k < kPush; ++k) {
    const float x = controls[k], held = 0.5f * (std::abs(x + 30) - std::abs(x - 30));
    const float octaves = held * 1.442695f + 127;
    const auto whole = static_cast<std::int32_t>(octaves);
    const float part = octaves - static_cast<float>(whole);
    bits[k] = (whole & 255) << 23, parts[k] = 1 + part * (0.66f + 0.34f * part);
  }
  std::memcpy(powers.data(), bits.data(), sizeof powers);
  for (std::size_t k = 0; k < kPush; ++k) powers[k] *= parts[k];
  return powers;
}

class PushLaw : public simd::PushShape {
 public:
  // `given` has a row for each leap: its centres, and then its widths. It must outlive the law.
  PushLaw(std::size_t size, const std::vector<double>& given)
      : heights_(size ? given.size() / size / 2 : 0),
        scratch_(simd::kGroup * (size + heights_.size())) {
    constexpr double kRootHalfPi = 1.2533141373155003;
    for (std::size_t i = 0; i < heights_.size() * size; ++i) {
      const double width = given[(i / size + 1) * size + i];
      heights_[i / size] += width > 0 ? std::log(kRootHalfPi / width) : 0;
    }
    const double many = std::max<double>(size, 1);
    directions = size, leap_count = heights_.size();
    leaps = given.data(), log_leap_heights = heights_.data();
    all_variance = 0.8 + 3 / many, one_variance = 15;
    jump_share = 1 / many, jump_height = jump_share / std::sqrt(1 + one_variance);
    per_jump = (leap_count ? 0.5 : 1) / (1 - std::pow(1 - jump_share, many));
    per_leap = 0.5 / std::max<double>(leap_count, 1);
  }

  PushLaw(const PushLaw&) = delete;

  // Of the two wide parts, for a hold of so many steps. `action` is that times the push squared.
  std::array<double, 2> odds(const std::array<float, kPush>& exponentials, double steps,
                             double action) const {
    // Further odds of a wide push, where the learned one is a standard deviation or more. They
    // bound the weight of a path that goes another way.
    constexpr double kCaution = 0.02;
    // Likewise of a jump, where each step can make one: the fit may all but rule it out where it
    // counts.
    constexpr double kLeastJump = 0.003, kLeastLeap = 0.015;
    const double bold = 0.5 * (action + 1 - std::abs(action - 1));  // the lesser, without a branch
    return {exponentials[kLogOddsAll] + kCaution * bold,
            exponentials[kLogOddsOne] + (steps <= 1) * (leap_count ? kLeastLeap : kLeastJump)};
  }

  // Over the plain density, for the noise that the holds of these lanes have drawn so far.
  void log_density(const simd::Holds& holds, const std::uint32_t* lanes, std::size_t count,
                   double* out) {
    simd::ops().push_density(out, *this, holds, lanes, count, scratch_.data());
  }

 private:
  std::vector<double> heights_, scratch_;
};

}  // namespace rarefit
