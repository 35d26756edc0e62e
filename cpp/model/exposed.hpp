// A simulator that draws its own numbers, as a step of uniform noise, so that it can be twisted.
#pragma once

#include <cstring>
#include <utility>
#include <vector>

#include "model/block.hpp"

namespace rarefit {

// A step's first random words come from the noise, in two parts. The first noises give their
// leading bits, so `random()` gives the noise itself. As many more give the byte by which NumPy's
// exponential draw picks a layer of its ziggurat, from the narrowest to the base, so that it rises
// with both. All other bits come from a generator that the last noise seeds. Any law may read these
// words, as they stay uniform.
class ExposedStep final : public BlockFunction {
 public:
  static constexpr std::size_t kWords = UserGenerator::kPresets, kNoises = 2 * kWords + 1;

  explicit ExposedStep(Function step) : BlockFunction(step->rows(), true), step_(std::move(step)) {}
  std::size_t scratch_rows() const override { return 2 * rows(); }

  // A lane at a time, as nothing else shows where one step's draws end.
  bool run(const Block& block) const override {
    const std::size_t stride = block.stride;
    double *x = block.scratch, *out = x + rows() * stride;
    for (std::size_t i = 0; i < block.lanes; ++i) {
      std::uint64_t seed;
      std::memcpy(&seed, &block.z[(kNoises - 1) * stride + i], sizeof seed);
      UserGenerator user{seed_generator({seed, ~seed, 0}, 0, 0)};
      std::uint64_t low_bits = user.generator.next();
      for (std::size_t k = kWords; k-- > 0; low_bits >>= 3) {
        const auto leading = static_cast<std::int64_t>(block.z[k * stride + i] * 0x1p53);
        const auto layer = static_cast<std::int64_t>(block.z[(kWords + k) * stride + i] * 256) + 1;
        user.presets[user.left++] = static_cast<std::uint64_t>(leading + !leading) << 11 |
                                    static_cast<std::uint64_t>(layer & 255) << 3 | (low_bits & 7);
      }
      for (std::size_t j = 0; j < rows(); ++j) x[j * stride] = block.x[j * stride + i];
      (*step_)({1, stride, block.dim, 0, x, nullptr, &user, out, nullptr, block.token});
      for (std::size_t j = 0; j < rows(); ++j) block.out[j * stride + i] = out[j * stride];
    }
    return true;
  }

 private:
  Function step_;
};

}  // namespace rarefit
