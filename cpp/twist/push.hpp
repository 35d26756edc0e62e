// The law of a push: a shift of the normal scores of the noise, held for some steps.
//
// It is a mixture. Mostly the push is the learned one. Otherwise it is random: either held, which
// widens the law of the noise's sum in all directions; or a jump, in the first step alone. A jump
// is a random one of a few directions; or, half the time if there are any, one of some known leaps.
// These wide parts serve what no single shift can, and they bound the weights.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <cstring>
#include <vector>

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
#pragma GCC unroll 1  // so that it is vectorised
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

class PushLaw {
 public:
  using Parts = std::array<double, 3>;  // the learned one, and the two wide ones

  PushLaw(std::size_t directions, const std::vector<double>& leaps)
      : directions(directions),
        leap_count(directions ? leaps.size() / directions : 0),
        leaps(leaps),
        all_variance(0.8 + 3.0 / static_cast<double>(std::max<std::size_t>(directions, 1))),
        jump_share(1 / std::max<double>(directions, 1)),
        whole_(shape_after(1)),
        jump_height_(jump_share / std::sqrt(1 + kOneVariance)),
        no_jump_(std::pow(1 - jump_share, std::max<double>(directions, 1))) {}

  const std::size_t directions, leap_count;
  const std::vector<double> leaps;  // a row of directions for each
  const double all_variance;        // that the wide parts add to a variance of 1
  const double jump_share;          // each direction jumps with this chance, drawn until some do
  static constexpr double kOneVariance = 15;

  static Parts odds(const std::array<float, kPush>& exponentials) {
    return {1, exponentials[kLogOddsAll], exponentials[kLogOddsOne]};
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

  // The mixture has so many terms: the learned push, the held wide one, plain noise, a factor
  // for each direction's jump, and each leap.
  std::size_t terms() const { return 3 + directions + leap_count; }

  // Writes the log of each term, but for the factors in the unit whose log it returns. After the
  // sums come the scores of the first step.
  double log_terms(double* logs, double log_learned, const double* sums, double taken,
                   double hold) const {
    constexpr double kSlope = 0.5 * kOneVariance / (1 + kOneVariance);
    const Shape all = taken == hold ? whole_ : shape_after(taken / hold);
    const double* firsts = sums + directions;
    double square = 0, far = 0;
    for (std::size_t k = 0; k < directions; ++k) {
      square += sums[k] * sums[k];
      logs[3 + k] = std::min(kSlope * firsts[k] * firsts[k], 700.0);
      far += std::max(logs[3 + k] - 8, 0.0);
    }
    const double log_all = all.slope * square / taken + all.log_height;
    double unit = std::max({log_learned, log_all, std::min(far, 700.0)});  // no jump goes further
    double* leapt = logs + 3 + directions;
    for (std::size_t j = 0; j < leap_count; ++j) {
      unit = std::max(unit, leapt[j] = this->log_learned(&leaps[j * directions], 1, firsts, 1));
    }
    for (std::size_t j = 0; j < leap_count; ++j) leapt[j] -= unit;
    logs[0] = log_learned - unit, logs[1] = log_all - unit, logs[2] = -unit;
    return unit;
  }

  // The odds times each part's density, from the exponentials of those logs.
  Parts weighed(const Parts& odds, const double* terms) const {
    double none = terms[2], some = 0;  // of the directions so far have jumped
    for (std::size_t k = 0; k < directions; ++k) {
      some = some * (1 - jump_share) + (some + none) * jump_height_ * terms[3 + k];
      none *= 1 - jump_share;
    }
    double jumps = std::min(1e280, some) / (1 - no_jump_), leapt = 0;
    for (std::size_t j = 0; j < leap_count; ++j) leapt += terms[3 + directions + j];
    if (leap_count) jumps = 0.5 * (jumps + leapt / static_cast<double>(leap_count));
    return {odds[0] * terms[0], odds[1] * terms[1], odds[2] * jumps};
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
  const double jump_height_, no_jump_;
};

}  // namespace rarefit
