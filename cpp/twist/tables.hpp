// Twists that are looked up at every step, where that is quicker than to ask the network.
#pragma once

#include <algorithm>
#include <cstdint>
#include <utility>
#include <vector>

#include "model/particles.hpp"

namespace rarefit {

class Table {
 public:
  virtual ~Table() = default;
  virtual bool fits(const Chain& chain) const = 0;
  // Moves the noise that was drawn, and adds the log-likelihood ratios to the weights.
  virtual void twist(Particles& particles) const = 0;
};

// Shifts of some normal noises, by equal cells of one coordinate. The end cells reach out for ever.
class Shifts final : public Table {
 public:
  // `shifts` has a row of cells for each noise.
  Shifts(std::size_t coordinate, double first, double per_cell, std::vector<std::uint64_t> noises,
         std::vector<double> shifts)
      : coordinate_(coordinate),
        cells_(shifts.size() / std::max<std::size_t>(noises.size(), 1)),
        first_(first),
        per_cell_(per_cell),
        noises_(std::move(noises)),
        shifts_(std::move(shifts)) {}

  bool fits(const Chain& chain) const override {
    const auto exists = [&](std::uint64_t noise) { return noise < chain.noise_dim; };
    return chain.noise == Noise::kNormal && coordinate_ < chain.dim && cells_ > 0 &&
           std::all_of(noises_.begin(), noises_.end(), exists);
  }

  void twist(Particles& particles) const override {
    const simd::Ops& ops = simd::ops();
    const double* x = &particles.x[coordinate_ * particles.stride];
    double* shifts = particles.workspace(1);
    for (std::size_t k = 0; k < noises_.size(); ++k) {
      ops.look_up_cells(shifts, x, &shifts_[k * cells_], first_, per_cell_, cells_, particles.size);
      ops.shift_normal(particles.noise(noises_[k]), particles.log_weights.data(), shifts, 0, 1, 0,
                       particles.size);
    }
  }

 private:
  std::size_t coordinate_, cells_;
  double first_, per_cell_;
  std::vector<std::uint64_t> noises_;
  std::vector<double> shifts_;
};

}  // namespace rarefit
