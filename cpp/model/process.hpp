// A process in continuous time: the rate of each of its jumps, and where each leads.
#pragma once

#include <cstdint>
#include <string>
#include <utility>
#include <vector>

#include "model/block.hpp"

namespace rarefit {

struct Process {
  Function rates;  // a row for each jump
  std::vector<double> start;
  // Jump j makes the changes from firsts[j] to firsts[j + 1]. Or, if there are `destinations`, the
  // state is a number x, and the jump leads to the one at firsts[x] + j.
  std::vector<std::uint64_t> firsts;
  std::vector<simd::Term> changes;
  std::vector<double> destinations;
  // Of a network of reactions, whose counts must not be negative; else empty.
  std::vector<std::string> species, reactions;
  std::vector<double> scales = {};  // of each rate, unless empty

  std::size_t dim() const { return start.size(); }
  std::size_t jumps() const { return rates->rows(); }
  bool idle(std::size_t j) const { return destinations.empty() && firsts[j] == firsts[j + 1]; }

  // Coordinate k of the state is x[k * stride], here and below.
  void jump(std::size_t j, double* x, std::size_t stride) const {
    if (!destinations.empty()) {
      *x = destinations[firsts[static_cast<std::size_t>(*x)] + j];
      return;
    }
    bool negative = false;
    for (auto at = firsts[j], end = firsts[j + 1]; at < end; ++at) {
      negative |= (x[changes[at].column * stride] += changes[at].coefficient) < 0;
    }
    if (negative && !species.empty()) overdrawn(j, x, stride);
  }
  [[noreturn]] void bad_rate(std::size_t j, double rate, const double* x, std::size_t stride) const;
  [[noreturn]] void explodes(const double* x, std::size_t stride) const;

 private:
  [[noreturn]] void overdrawn(std::size_t j, double* x, std::size_t stride) const;
  std::string describe(const double* x, std::size_t stride) const;
};

// A rate is a constant times the ways to pick the reactants; or else a function of the state.
class MassAction final : public BlockFunction {
 public:
  struct Reaction {
    double constant;
    std::vector<std::pair<std::size_t, std::size_t>> reactants;  // species, and how many
    Function function;
  };

  explicit MassAction(std::vector<Reaction> reactions)
      : BlockFunction(reactions.size(), false), reactions_(std::move(reactions)) {}
  bool run(const Block& block) const override;

 private:
  std::vector<Reaction> reactions_;
};

// The entries of a state's row of a matrix in compressed rows, and then zeros.
class RowRates final : public BlockFunction {
 public:
  RowRates(std::size_t longest, std::vector<std::uint64_t> firsts, std::vector<double> entries)
      : BlockFunction(longest, false), firsts_(std::move(firsts)), entries_(std::move(entries)) {}
  bool run(const Block& block) const override;

 private:
  std::vector<std::uint64_t> firsts_;
  std::vector<double> entries_;
};

}  // namespace rarefit
