#include "twist/training.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace rarefit {
namespace {

constexpr float kPushWeight = 4;  // of its loss, against that of log h

constexpr float kMostPull = 12;  // of one value
constexpr float kLeak = 0.02f;
constexpr float kFarMiss = 0.2f;  // of an equation, beyond which its loss grows only linearly

std::size_t any_of(std::size_t count, Stream& stream) {
  return (stream.scalar.next() >> 32) * count >> 32;
}

// A sample's fields, which are followed by its sums. The densities of the wide parts of the push do
// not depend on the network. They are in a unit, which is given over the density that the leg had.
enum Field : std::size_t {
  kWantedLogH,
  kWantedLogHold,
  kTaken,
  kPromise,
  kAll,
  kOne,
  kLogUnit,
  kUnit,
  kSums
};

std::vector<float> samples_of(const Lessons& lessons, PushLaw&& law) {
  const std::size_t count = lessons.rows.size(), size = law.directions,
                    stride = simd::padded(count);
  std::vector<double> rows((6 + 3 * size) * stride);
  double *since = &rows[0], *steps = since + stride, *ones = steps + stride, *zeros = ones + stride;
  double *all = zeros + stride, *one = all + stride, *pushes = one + stride;
  double *sums = pushes + size * stride, *firsts = sums + size * stride;
  if (size > 0) {
    std::vector<std::uint32_t> lanes(stride);
    std::iota(lanes.begin(), lanes.begin() + count, 0u);
    for (std::size_t i = 0; i < count; ++i) {
      since[i] = -lessons.rows[i].taken, steps[i] = lessons.rows[i].hold, ones[i] = 1;
      for (std::size_t k = 0; k < 2 * size; ++k) {
        sums[k * stride + i] = lessons.sums[2 * size * i + k];
      }
    }
    simd::Holds holds{0, since, steps, 0, ones, zeros, pushes, sums, firsts, stride};
    law.log_density(holds, lanes.data(), count, all);
    std::swap(holds.odds_all, holds.odds_one);
    law.log_density(holds, lanes.data(), count, one);
  }

  std::vector<float> samples(count * (kSums + size));
  for (std::size_t i = 0; i < count; ++i) {
    const Lessons::Row& row = lessons.rows[i];
    float* sample = &samples[i * (kSums + size)];
    sample[kWantedLogH] = row.log_h, sample[kWantedLogHold] = row.log_hold;
    if (size == 0) continue;
    const double unit = std::max(all[i], one[i]);
    const double lesser = std::exp(std::max(-std::abs(all[i] - one[i]), -30.0));
    sample[kTaken] = row.taken, sample[kPromise] = row.promise, sample[kLogUnit] = unit;
    sample[kAll] = all[i] < one[i] ? lesser : 1, sample[kOne] = all[i] < one[i] ? 1 : lesser;
    sample[kUnit] = std::exp(std::clamp(unit + row.log_ratio, -40.0, 40.0));
    for (std::size_t k = 0; k < size; ++k) sample[kSums + k] = sums[k * stride + i];
  }
  return samples;
}

void fit_push(const float* sample, const float* controls, std::size_t size, float* gradient) {
  float logs[kPush] = {-sample[kLogUnit], 0, controls[kLogOddsAll], controls[kLogOddsOne]};
  for (std::size_t k = 0; k < size; ++k) {
    const float push = controls[kPush + k];
    logs[0] += push * (sample[kSums + k] - 0.5f * sample[kTaken] * push);
  }
  const auto [learned, unused, odds_all, odds_one] = rough_exp(logs);
  const float all = odds_all * sample[kAll], one = odds_one * sample[kOne];
  const float prior = 1 / (1 + odds_all + odds_one), posterior = 1 / (learned + all + one);
  // The first term has a mean gradient of 0, and takes away all the noise at the best push.
  const float density = (learned + all + one) * prior * sample[kUnit];
  const float excess = kPushWeight * (std::min(density, 20.0f) - sample[kPromise]);
  gradient[kLogOddsAll] = excess * (all * posterior - odds_all * prior);
  gradient[kLogOddsOne] = excess * (one * posterior - odds_one * prior);
  const float own = excess * learned * posterior;
  for (std::size_t k = 0; k < size; ++k) {
    gradient[kPush + k] = own * (sample[kSums + k] - sample[kTaken] * controls[kPush + k]);
  }
}

}  // namespace

void train(Controller& controller, const Lessons& lessons, std::size_t iterations, double rate,
           Stream& stream, const Token& token) {
  const std::size_t size = lessons.sums.size() / lessons.rows.size() / 2;
  const std::size_t step = Network::output_step(controller.network.outputs);
  const std::vector<float> samples = samples_of(lessons, PushLaw(size, controller.leaps));
  const auto loss = [&](const std::size_t* picked, std::size_t count, float* outputs,
                        float* gradients) {
    controller.scale(outputs, count, true);
    for (std::size_t i = 0; i < count; ++i) {
      const float *sample = &samples[picked[i] * (kSums + size)], *controls = outputs + i * step;
      float* gradient = gradients + i * step;
      // Too high an h costs time, but too low a one hides variance, so a far miss is feared more.
      gradient[kLogH] = std::min(1.5f, std::max(-8.0f, controls[kLogH] - sample[kWantedLogH]));
      gradient[kLogHold] = 0.5f * (controls[kLogHold] - sample[kWantedLogHold]);
      if (size > 0) fit_push(sample, controls, size, gradient);
    }
    controller.scale(gradients, count, false);
  };
  const auto pick = [&](std::size_t* picked, std::size_t count) {
    std::generate_n(picked, count, [&] { return any_of(lessons.rows.size(), stream); });
  };
  controller.network.train(lessons.features, pick, loss, iterations, rate, token);
}

void train(Controller& controller, const Equations& equations, std::size_t iterations, double rate,
           Stream& stream, const Token& token) {
  const std::size_t step = Network::output_step(controller.network.outputs);
  std::vector<std::size_t> taken;  // the equations whose samples begin the batch
  const auto pick = [&](std::size_t* picked, std::size_t count) {
    std::size_t filled = 0;
    for (taken.clear(); !equations.rows.empty();) {
      const std::size_t k = any_of(equations.rows.size(), stream);
      const std::size_t size = equations.firsts[k + 1] - equations.firsts[k];
      if (filled + size > count - count / 3) break;
      std::iota(picked + filled, picked + filled + size, equations.firsts[k]);
      taken.push_back(k), filled += size;
    }
    std::generate(picked + filled, picked + count,
                  [&] { return any_of(equations.firsts[0], stream); });
  };
  const auto loss = [&](const std::size_t* picked, std::size_t count, float* outputs,
                        float* gradients) {
    float log_h[Network::kSamplesInBatch], sums[Network::kSamplesInBatch],
        pulls[Network::kSamplesInBatch];
    controller.scale(outputs, count, true);
    controller.mix(outputs, log_h, sums, count);
    std::size_t i = 0;
    for (const std::size_t k : taken) {
      const std::size_t end = i + equations.firsts[k + 1] - equations.firsts[k];
      const auto term = [&](double log) {
        return std::exp(std::clamp<float>(log - log_h[i], -60, 60));
      };
      float sum = term(equations.rows[k].log_gain);
      for (std::size_t j = i + 1; j < end; ++j) {
        sum += pulls[j] = term(equations.values[picked[j]] + log_h[j]);
      }
      const float scale = equations.rows[k].scale, miss = scale * std::log(sum);
      const float pull = equations.weight * scale * std::clamp(miss, -kFarMiss, kFarMiss);
      for (std::size_t j = i + 1; j < end; ++j) pulls[j] *= pull / sum;
      pulls[i] = -pull;
      i = end;
    }
    const std::size_t filled = i;
    for (; i < count; ++i) {
      const float gap = std::min(equations.values[picked[i]] - log_h[i], 10.0f);
      pulls[i] = std::max(-std::expm1(equations.power * gap) / equations.power, -kMostPull);
    }
    for (i = 0; i < count; ++i) {
      // The small term keeps the gradients from becoming subnormal, which is slow.
      const float factor = (pulls[i] + 1e-9f) / sums[i];
      // A part with no share learns nothing, so where h is far too low all of them are raised.
      const float leak = i >= filled && pulls[i] < -4 ? kLeak * pulls[i] : 0;
      for (std::size_t at = i * step; at < (i + 1) * step; ++at)
        gradients[at] = factor * outputs[at] + leak;
    }
    controller.scale(gradients, count, false);
  };
  controller.network.train(equations.features, pick, loss, iterations, rate, token);
}

}  // namespace rarefit
