// A mixture of normal laws, each of which differs from the standard one in some coordinates.
#pragma once

#include <cstdint>
#include <vector>

#include "model/particles.hpp"

namespace rarefit::subset {

class NormalMixture {
 public:
  // Component k has the entries from starts[k] up to starts[k + 1]. The weights sum to 1. An entry
  // with an sd of 0 is the standard normal law beyond its mean, on the side away from 0.
  NormalMixture(std::size_t dim, std::vector<double> weights, std::vector<std::uint64_t> starts,
                std::vector<std::uint64_t> coordinates, std::vector<double> means,
                std::vector<double> sds);

  std::size_t dim() const { return dim_; }
  std::size_t size() const { return passed_.size(); }

  // Components are picked by systematic sampling across the lanes.
  void draw(Stream& stream, Rows& u, std::size_t lanes, std::size_t stride) const;

  // Scratch for the densities, for one thread.
  class Density {
   public:
    Density(const NormalMixture& mixture, std::size_t stride);
    // For each lane, the log of the standard density over the mixture's.
    const double* operator()(const Rows& u, std::size_t lanes);
    // After that: the component that a lane came from, drawn given its point.
    std::size_t owner(std::size_t lane, double draw) const;

   private:
    const NormalMixture& mixture_;
    std::size_t stride_;
    Rows terms_, squares_, tops_, sums_, logs_;
    std::vector<const double*> rows_;
  };

 private:
  std::size_t dim_;
  std::vector<double> passed_;  // the running sums of the weights
  std::vector<std::uint64_t> starts_, coordinates_;
  std::vector<double> means_, sds_, hazards_;  // the last, of those bounds

  // The log of each weighted density over the standard one, which is linear in the scores and in
  // the squares of those that are listed.
  std::vector<double> constants_;
  std::vector<simd::Term> terms_;
  std::vector<std::size_t> term_starts_, squared_;
  std::vector<bool> bounded_;
};

}  // namespace rarefit::subset
