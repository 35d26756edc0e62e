// The law of a push: a shift of the normal scores of the noise, held for some steps.
//
// It is a mixture. Mostly the push is the learned one. Otherwise it is random, which widens the law
// of the noise's sum over those steps: in all directions, or much more in one. These wide parts
// serve what no single shift can, such as a jump of either sign, and they bound the weights.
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

  // Multiplies the odds by each part's density, in the unit whose log it returns.
  double weigh(Parts& odds, double log_learned, const double* sums, double taken,
               double hold) const {
    const Shape shape = taken == hold ? whole_ : shape_after(taken / hold);
    const double per_step = 1 / taken, slope = shape.one * per_step;
    double square = 0, largest = 0, singles = 0;
    for (std::size_t k = 0; k < directions; ++k) {
      square += sums[k] * sums[k];
      largest = std::max(largest, sums[k] * sums[k]);
    }
    const double unit = std::max(log_learned, slope * largest - 30);
    for (std::size_t k = 0; k < directions; ++k) {
      singles += std::exp(slope * sums[k] * sums[k] + shape.log_one - unit);
    }
    if (unit != log_learned) odds[0] *= std::exp(log_learned - unit);
    odds[1] *= std::exp(std::min(shape.all * per_step * square + shape.log_all - unit, 600.0));
    odds[2] *= singles;
    return unit;
  }

 private:
  // Of the wide parts' log-densities: the factors of a squared sum over its steps, and constants.
  struct Shape {
    double all, one, log_all, log_one;
  };
  Shape shape_after(double share) const {
    const double all = all_variance * share, one = kOneVariance * share;
    const double count = static_cast<double>(std::max<std::size_t>(directions, 1));
    return {0.5 * all / (1 + all), 0.5 * one / (1 + one), -0.5 * count * std::log1p(all),
            -0.5 * std::log1p(one) - std::log(count)};
  }

  const Shape whole_;
};

}  // namespace rarefit
