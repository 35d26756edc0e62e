// A finite chain's probabilities, carried one step at a time.
#pragma once

#include <optional>
#include <utility>

#include "finite/wide.hpp"
#include "model/block.hpp"

namespace rarefit {

// Repeats x = b + Q x, and gives the logs of x after each further gap, one after the other.
std::vector<double> recur(const SparseMatrix& moves, const std::vector<double>& log_b,
                          const std::vector<double>& log_x, const std::vector<std::uint64_t>& gaps,
                          const Token& token);

// The logs of the mean of x after a Poisson number of those steps (Jensen 1953), where no x exceeds
// 1. It leaves out at most the `tolerance`; or if that is `relative`, so much of the first entry.
// Empty if that takes more than so many steps.
std::optional<std::vector<double>> uniformised(const SparseMatrix& moves,
                                               const std::vector<double>& log_b,
                                               const std::vector<double>& log_x, double mean,
                                               double log_tolerance, bool relative, double most,
                                               const Token& token);

// The law of the sum of the terms of the states that so many steps from `start` land on: its least
// value, and the logs of the masses from there up. Empty if that takes more than `max_work`
// products, or more than `max_entries` pairs of a state and a sum at once.
std::optional<std::pair<std::int64_t, std::vector<double>>> sum_law(
    const SparseMatrix& moves, std::int32_t start, const std::vector<std::int64_t>& terms,
    std::size_t steps, double max_work, double max_entries, const Token& token);

}  // namespace rarefit
