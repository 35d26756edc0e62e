// Where a chain starts afresh. If P(x, dy) >= s(x) nu(dy), a step from x to y regenerates with
// probability s(x) nu(y) / p(x, y), and y then has the law nu whatever x was (Nummelin).
#pragma once

#include <utility>
#include <vector>

#include "model/particles.hpp"

namespace rarefit {

class Regeneration {
 public:
  // Plain steps from `source` that regenerate are draws from nu. For an atom, it is nu itself.
  Regeneration(std::vector<double> source, bool atom) : source(std::move(source)), atom(atom) {}
  virtual ~Regeneration() = default;

  const std::vector<double> source;
  const bool atom;

  // For the step that each lane has just taken.
  virtual void probabilities(Particles& particles, double* out) const;
};

// The user's own function of x and y.
class GivenRegeneration final : public Regeneration {
 public:
  GivenRegeneration(std::vector<double> source, Function probability)
      : Regeneration(std::move(source), false), probability_(std::move(probability)) {}
  void probabilities(Particles& particles, double* out) const override;

 private:
  Function probability_;
};

// For a step m(x) + A(x) z, with normal z and an invertible A. Here nu is the step from `source`
// given |z| <= radius, and s(x) a lower bound on the ratio of densities there (Mykland, Tierney and
// Yu). `centre`, `factor` and `inverse` are m, A and the inverse of A at the source.
class NormalRegeneration final : public Regeneration {
 public:
  static constexpr std::size_t kMaxDim = 6;
  NormalRegeneration(std::vector<double> source, std::vector<double> centre,
                     std::vector<double> factor, std::vector<double> inverse, double radius);
  void probabilities(Particles& particles, double* out) const override;

 private:
  double log_bound(const double* probes, std::size_t stride) const;

  std::vector<double> centre_, factor_, inverse_;
  double radius_;
};

}  // namespace rarefit
