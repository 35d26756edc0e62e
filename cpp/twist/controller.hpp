// From a state's features to its controls.
#pragma once

#include <algorithm>
#include <cmath>
#include <utility>
#include <vector>

#include "twist/network.hpp"
#include "twist/push.hpp"

namespace rarefit {

// The network's outputs, times `scales` and plus `offsets`, are the controls of push.hpp. Or if
// they are `mixed`, they are the logs of parts of h, one for each route, and log h is the only
// control.
class Controller {
 public:
  // No feature is further from 0 than `reach`. A single one is served from a table.
  Controller(Network given, std::vector<float> offsets, std::vector<float> scales, float reach,
             bool mixed)
      : network(std::move(given)),
        mixed(mixed),
        offsets_(std::move(offsets)),
        scales_(std::move(scales)),
        zeros_(Network::output_step(network.outputs)),
        per_cell_(kCells / 2 / reach) {
    offsets_.resize(zeros_.size());
    scales_.resize(zeros_.size());
    if (network.inputs > 1 || mixed) return;
    Network::Batch batch(network, kCells + 2);
    for (std::size_t i = 0; i < kCells + 2; ++i) {
      *network.input(batch, i) = (2.0f * static_cast<float>(i) / kCells - 1) * reach;
    }
    evaluate(batch, kCells + 2);
    for (std::size_t i = 0; i < kCells + 2; ++i) {
      table_.insert(table_.end(), network.output(batch, i),
                    network.output(batch, i) + network.outputs);
    }
    table_.resize(table_.size() + simd::kFloats);
  }

  Network network;
  bool mixed;
  std::vector<double> leaps;  // see PushLaw

  void evaluate(Network::Batch& batch, std::size_t count) const {
    if (table_.empty()) {
      network.evaluate(batch, count);
      scale(batch.outputs.data(), count, true);
      if (!mixed) return;
      mix(batch.outputs.data(), batch.tops.data(), batch.sums.data(), count);
      for (std::size_t i = 0; i < count; ++i) {
        float* controls = network.output(batch, i);
        controls[kLogH] = batch.tops[i], controls[kLogHold] = 0;
      }
      return;
    }
    for (std::size_t i = 0; i < count; ++i) {
      const float place = *network.input(batch, i) * per_cell_ + kCells / 2;
      const float at = std::min<float>(kCells, std::max(0.0f, place));
      const auto cell = static_cast<int>(at);
      const float share = at - static_cast<float>(cell);
      const float *left = &table_[cell * network.outputs], *right = left + network.outputs;
      for (std::size_t first = 0; first < network.outputs; first += kRun) {
        float run[kRun];
        for (std::size_t k = 0; k < kRun; ++k) {
          run[k] = left[first + k] + share * (right[first + k] - left[first + k]);
        }
        std::copy_n(run, kRun, network.output(batch, i) + first);
      }
    }
  }

  // Each row's parts become their shares of h, times the row's sum.
  void mix(float* rows, float* log_h, float* sums, std::size_t count) const {
    simd::ops().exponentiate(rows, log_h, sums, count, scales_.size());
    for (std::size_t i = 0; i < count; ++i) log_h[i] += std::log(sums[i]);
  }

  // Rows of outputs into controls; or without the offsets, gradients in the controls into theirs.
  void scale(float* rows, std::size_t count, bool offset) const {
    const float* shifts = offset ? offsets_.data() : zeros_.data();
    simd::ops().affine_floats(rows, scales_.data(), shifts, count, scales_.size());
  }

 private:
  static constexpr std::size_t kCells = 2048, kRun = 4;
  std::vector<float> offsets_, scales_, zeros_;
  float per_cell_;
  std::vector<float> table_;
};

}  // namespace rarefit
