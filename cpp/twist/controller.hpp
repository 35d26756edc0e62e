// From a state's features to its controls.
#pragma once

#include <algorithm>
#include <vector>

#include "twist/network.hpp"
#include "twist/push.hpp"

namespace rarefit {

// The network's outputs, times `scales` and plus `offsets`, are the controls of push.hpp.
class Controller {
 public:
  // No feature is further from 0 than `reach`. A single one is served from a table.
  Controller(Network given, std::vector<float> offsets, std::vector<float> scales, float reach)
      : network(std::move(given)), offsets(offsets), scales(scales), reach_(reach) {
    if (network.inputs > 1) return;
    Network::Batch batch(network, kCells + 2);
    for (std::size_t i = 0; i < kCells + 2; ++i) {
      *network.input(batch, i) = (2.0f * static_cast<float>(i) / kCells - 1) * reach;
    }
    evaluate(batch, kCells + 2);
    for (std::size_t i = 0; i < kCells + 2; ++i) {
      table_.insert(table_.end(), network.output(batch, i),
                    network.output(batch, i) + scales.size());
    }
  }

  Network network;
  std::vector<float> offsets, scales;
  std::vector<double> leaps;  // see PushLaw

  void evaluate(Network::Batch& batch, std::size_t count) const {
    const std::size_t size = scales.size();
    if (table_.empty()) network.evaluate(batch, count);
    for (std::size_t i = 0; i < count; ++i) {
      float* out = network.output(batch, i);
      if (table_.empty()) {
        scale(out, out);
        continue;
      }
      const float at = std::clamp(*network.input(batch, i) / reach_ + 1, 0.0f, 2.0f) * (kCells / 2);
      const int cell = static_cast<int>(at);
      const float *left = &table_[cell * size], share = at - static_cast<float>(cell);
      for (std::size_t k = 0; k < size; ++k) out[k] = left[k] + share * (left[size + k] - left[k]);
    }
  }
  void scale(const float* outputs, float* controls) const {
    for (std::size_t k = 0; k < scales.size(); ++k)
      controls[k] = outputs[k] * scales[k] + offsets[k];
  }

 private:
  static constexpr std::size_t kCells = 2048;
  float reach_;
  std::vector<float> table_;
};

}  // namespace rarefit
