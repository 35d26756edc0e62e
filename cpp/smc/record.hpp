// The cycle bootstrap and the renewal equation, on the cycles of a recorded series.
#pragma once

#include <cstdint>
#include <vector>

#include "model/kernel.hpp"

namespace rarefit {

// The cycles of a record lie end to end in `terms`, which for survival are 1 inside and 0 outside.
// `shares` are their probabilities. One that is longer than `last` may have been cut short.
class RecordKernel final : public Kernel {
 public:
  struct Side {
    double sign, threshold, theta, psi;
  };
  // No side stands for survival. Time runs from 0 to `last`.
  RecordKernel(std::vector<double> terms, std::vector<std::uint64_t> lengths,
               std::vector<double> shares, std::size_t last, std::vector<Side> sides,
               std::size_t paths);
  void run_bundle(Stream& stream, const Token& token, double* logs, double* counts) const override;

 private:
  double log_tail(const Side& side, Stream& stream, const Token& token) const;
  double log_survival(const Token& token) const;

  std::vector<double> terms_;
  std::vector<std::uint64_t> lengths_;
  std::vector<double> shares_;
  std::size_t last_;
  std::vector<Side> sides_;
  std::size_t paths_;
};

}  // namespace rarefit
