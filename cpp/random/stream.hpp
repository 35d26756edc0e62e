// Numbered random streams. All that a replicate draws comes from Stream(key, its index).
#pragma once

#include <array>
#include <cstddef>
#include <cstdint>

#include "random/sfc64.hpp"
#include "random/ziggurat.hpp"
#include "simd/ops.hpp"

namespace rarefit {

using Key = std::array<std::uint64_t, 3>;

// The whole state of a numpy.random.SFC64 and a little more, for simulators that draw their own
// numbers.
struct UserGenerator {
  Generator generator;
  std::uint64_t has_half = 0;  // NumPy serves 32-bit requests from the halves of one word
  std::uint64_t half = 0;

  // Words that come before the generator's own, the last first.
  static constexpr std::size_t kPresets = 8;
  std::uint64_t left = 0, presets[kPresets] = {};

  std::uint64_t next() { return left > 0 ? presets[--left] : generator.next(); }
};

// The SplitMix64 finaliser, a bijection.
inline std::uint64_t mixed(std::uint64_t word) {
  word = (word ^ (word >> 30)) * 0xbf58476d1ce4e5b9;
  word = (word ^ (word >> 27)) * 0x94d049bb133111eb;
  return word ^ (word >> 31);
}

// Generator number `lane` of stream `index`. Distinct arguments give distinct states, and SFC64's
// counter keeps distinct states apart for 2^64 draws.
inline Generator seed_generator(const Key& key, std::uint64_t index, std::uint64_t lane) {
  Generator generator{mixed(key[0] + index), mixed(key[1] + lane), key[2], 1};
  for (int i = 0; i < 18; ++i) generator.next();
  return generator;
}

class Stream {
 public:
  Stream(const Key& key, std::uint64_t index)
      : scalar(seed_generator(key, index, simd::kGroup)),
        user{seed_generator(key, index, simd::kGroup + 1)} {
    for (std::size_t lane = 0; lane < simd::kGroup; ++lane) {
      const Generator generator = seed_generator(key, index, lane);
      lanes.a[lane] = generator.a;
      lanes.b[lane] = generator.b;
      lanes.c[lane] = generator.c;
      lanes.counter[lane] = generator.counter;
    }
  }

  // Each writes simd::padded(n) values.
  void fill_uniform(double* out, std::size_t n) { ops_.fill_uniform(lanes, out, n); }
  void fill_normal(double* out, std::size_t n) {
    ops_.fill_normal(lanes, ziggurat_, scalar, out, n);
  }

  void fill_erlang(int count, double* out, std::size_t n) {
    ops_.fill_erlang(lanes, count, out, n);
  }

  simd::GeneratorLanes lanes;  // the model's noise
  Generator scalar;            // the algorithm's own decisions
  UserGenerator user;

 private:
  const simd::Ops& ops_ = simd::ops();
  const Ziggurat& ziggurat_ = ziggurat();
};

}  // namespace rarefit
