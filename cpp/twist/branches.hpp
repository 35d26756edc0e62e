// Twisted uniform noise for a step that picks one of a few branches, listed state by state.
#pragma once

#include <cstdint>
#include <vector>

#include "twist/tables.hpp"

namespace rarefit {

// A state that is not listed keeps its noise.
class Branches final : public Table {
 public:
  // An interval of one noise, and the probability that it is given.
  struct Branch {
    double low, width, mass;
  };

  // A listed state has a row of `keys`, the values of its `coordinates`, and for each of the
  // `noises` in turn a run of branches that cover (0, 1). `firsts` are where the runs begin and
  // end.
  Branches(std::vector<std::uint64_t> coordinates, const std::vector<double>& keys,
           std::vector<std::uint64_t> noises, std::vector<std::uint64_t> firsts,
           const std::vector<Branch>& branches);
  bool fits(const Chain& chain) const override;
  void twist(Particles& particles) const override;

 private:
  struct Piece {
    double before, after;  // the masses of the branches before it, and with it
    double low, high, stretch, log_stretch;
  };
  struct Slot {
    std::uint64_t hash = 0, state = 0;
  };

  std::vector<std::uint64_t> coordinates_, noises_, firsts_;
  std::vector<Piece> pieces_;
  std::vector<Slot> slots_;  // by hash alone: two states that share one share a valid twist
};

}  // namespace rarefit
