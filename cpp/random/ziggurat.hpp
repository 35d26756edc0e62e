// Normal draws by Christopher McFarland's variant of Marsaglia and Tsang's ziggurat.
//
// Rectangles of equal area lie wholly under the density, so a draw is one table look-up and one
// product, with no test. The few slots left over stand for the slivers beside the rectangles and
// for the tail, which are sampled exactly by rejection.
#pragma once

#include <cstddef>
#include <cstdint>

#include "random/sfc64.hpp"

namespace rarefit {

struct Ziggurat {
  static constexpr std::size_t kSlots = 1024;

  double width[kSlots];         // of each rectangle, from the bottom up; 0 in the slots left over
  double height[kSlots];        // the density, unnormalised, at that width
  double cumulative[kSlots];    // of the remainder's pieces: the tail, then each sliver
  std::uint16_t guide[kSlots];  // the first piece that each slice of the remainder can fall in

  Ziggurat();
  double draw(Generator& generator) const {
    const std::uint64_t bits = generator.next();
    const double half = width[bits % kSlots];
    const double place = static_cast<double>(static_cast<std::int64_t>(bits) >> 11) * 0x1p-52;
    return half > 0 ? half * place : remainder(generator);
  }
  double remainder(Generator& generator) const;  // a draw from what the rectangles leave out
  double tail(Generator& generator) const;       // a normal draw given that it exceeds width[0]
};

const Ziggurat& ziggurat();

}  // namespace rarefit
