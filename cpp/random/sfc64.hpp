// Chris Doty-Humphrey's SFC64 generator, bit for bit the one in numpy.random.SFC64.
#pragma once

#include <cmath>
#include <cstdint>

namespace rarefit {

// Word is std::uint64_t, or a SIMD batch of them that runs one generator in each lane.
template <class Word>
struct Sfc64 {
  Word a, b, c, counter;

  Word next() {
    const Word result = a + b + counter;
    counter = counter + Word(1);
    a = b ^ (b >> 11);
    b = c + (c << 3);
    c = ((c << 24) | (c >> 40)) + result;
    return result;
  }
};

using Generator = Sfc64<std::uint64_t>;

// Uniform on [0, 1).
inline double uniform(Generator& generator) {
  return static_cast<double>(static_cast<std::int64_t>(generator.next() >> 11)) * 0x1p-53;
}

inline double exponential(Generator& generator) { return -std::log(1 - uniform(generator)); }

}  // namespace rarefit
