// The law of a push: a shift of the normal scores of the noise, held for some steps.
//
// It is a mixture. Mostly the push is the learned one. Otherwise it is random: either held, which
// widens the law of the noise's sum in all directions; or a jump, of one direction in the first
// step alone. These wide parts serve what no single shift can, and they bound the weights.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstring>

namespace rarefit {

// What is learned of a state, in this order.
enum Control : std::size_t {
  kLogH,
  kLogHold,     // the steps for which a push is held
  kLogOddsAll,  // of the two wide parts, against the learned push
  kLogOddsOne,
  kPush,  // one for each direction
};

// Within 0.3%, for choices that any value would serve. It needs no call.
inline float rough_exp(float x) {
  const float octaves = std::clamp(x, -30.0f, 30.0f) * 1.442695f + 127;
  const auto whole = static_cast<std::int32_t>(octaves), bits = whole << 23;
  const float part = octaves - static_cast<float>(whole);
  float power;
  std::memcpy(&power, &bits, sizeof power);
  return power * (1 + part * (0.66f + 0.34f * part));
}

class PushLaw {
 public:
  using Parts = std::array<double, 3>;  // the learned one, and the two wide ones

  explicit PushLaw(std::size_t directions)
      : directions(directions),
        all_variance(0.8 + 3.0 / static_cast<double>(std::max<std::size_t>(directions, 1))),
        whole_(shape_after(1)) {}

  const std::size_t directions;
  const double all_variance;  // that the wide parts add to a variance of 1
  static constexpr double kOneVariance = 15;

  static Parts odds(const float* controls) {
    return {1, rough_exp(controls[kLogOddsAll]), rough_exp(controls[kLogOddsOne])};
  }
  static double sum(const Parts& parts) { return parts[0] + parts[1] + parts[2]; }

  // Densities are over the plain one, of noise with these `sums` after `taken` steps of a hold.
  template <class Real>
  double log_learned(const Real* push, std::size_t step, const double* sums, double taken) const {
    double log = 0;
    for (std::size_t k = 0; k < directions; ++k, push += step) {
      log += *push * (sums[k] - 0.5 * taken * *push);
    }
    return log;
  }

  // Multiplies the odds by each part's density, in the unit whose log it returns. After the sums
  // come the scores of the first step.
  double weigh(Parts& odds, double log_learned, const double* sums, double taken,
               double hold) const {
    constexpr double kSlope = 0.5 * kOneVariance / (1 + kOneVariance);
    const Shape all = taken == hold ? whole_ : shape_after(taken / hold);
    const double* firsts = sums + directions;
    double square = 0, largest = 0, jumps = 0;
    for (std::size_t k = 0; k < directions; ++k) {
      square += sums[k] * sums[k];
      largest = std::max(largest, firsts[k] * firsts[k]);
    }
    const double log_all = all.slope * square / taken + all.log_height;
    const double unit = std::max(log_learned, std::max(kSlope * largest, log_all) - 30);
    for (std::size_t k = 0; k < directions; ++k) {
      jumps += std::exp(kSlope * firsts[k] * firsts[k] - unit);
    }
    if (unit != log_learned) odds[0] *= std::exp(log_learned - unit);
    odds[1] *= std::exp(log_all - unit);
    odds[2] *= jumps / (std::sqrt(1 + kOneVariance) * static_cast<double>(directions));
    return unit;
  }

 private:
  // Of the held wide part's log-density, after this share of the hold.
  struct Shape {
    double slope, log_height;
  };
  Shape shape_after(double share) const {
    const double all = all_variance * share;
    return {0.5 * all / (1 + all), -0.5 * static_cast<double>(directions) * std::log1p(all)};
  }

  const Shape whole_;
};

}  // namespace rarefit
