// A block of paths that follow a guide. Each holds its push for some steps, and is then looked at.
#pragma once

#include <cstdint>
#include <exception>
#include <vector>

#include "twist/guide.hpp"

namespace rarefit {

class Walkers {
 public:
  using Problem = FirstPassage;
  using Guidance = Guide;
  static constexpr bool kSeeksReturns = true;  // to the recurrency set, at which a cycle ends

  // What became of a lane since it last set out.
  struct Look {
    std::uint32_t lane;
    Fate fate;
    bool inside;  // the target, if paths dwell
    double taken, age;
    double log_ratio;  // of the plain likelihood of those steps to the guided one
    double in_target;  // the steps there
    double score;
  };

  // Paths that `dwell` neither end in the target nor stop, but are looked at as they enter it and
  // leave it.
  Walkers(const FirstPassage& problem, const Guide& guide, bool dwell, Stream& stream,
          const Token& token);

  Particles particles;

  // From the state in the lane, for the steps that the controls ask for, but at most `most`.
  void set_out(std::size_t lane, double age, const float* controls, double most, bool inside);
  // One step of all lanes in use. Those that come due or end are then in `looks`, in order.
  void step();
  // Looks at all lanes in use, which have this age, without a step.
  void look_at_all(double age);
  [[noreturn]] void raise_fault(std::size_t lane) const { std::rethrow_exception(faults_[lane]); }
  // As Particles::close.
  std::size_t close(std::size_t lane);

  std::vector<Look> looks;
  // Of looks[i].
  const float* features(std::size_t i) { return guide_.controller.network.input(batch_, i); }
  const float* controls(std::size_t i) { return guide_.controller.network.output(batch_, i); }
  // Of the normal scores in the lane's hold, along each direction; then of its first step alone.
  void store_sums(std::size_t lane, double* out) const {
    for (std::size_t k = 0; k < 2 * law_.directions; ++k) out[k] = sums_[k * stride_ + lane];
  }

 private:
  bool pushed(std::size_t noise) const { return law_.directions && guide_.by_noise.size(noise); }
  void draw();
  const double* advance();
  void salvage();
  void widen(std::size_t lane);
  void evaluate();

  const FirstPassage& problem_;
  const Guide& guide_;
  PushLaw law_;
  const bool dwell_;
  const double below_target_;
  const std::size_t stride_;
  const Token& token_;
  Scorer scorer_;
  Network::Batch batch_;

  // What a lane keeps through a hold: a row each, and from `pushes_` on a row for each direction.
  const std::size_t kept_rows_;
  Rows kept_;
  double *const lo_, *const hi_, *const due_, *const since_, *const steps_, *const age_;
  double *const odds_all_, *const odds_one_;
  double* const
      spots_;  // a draw among those odds, if positive, for a push that is yet to be widened
  double *const fresh_, *const jumping_;  // 1 before the first step, and for a push that is a jump
  double *const pushes_, *const learned_, *const sums_, *const firsts_;

  Rows left_, densities_, scratch_;
  std::vector<std::uint32_t> found_;
  std::vector<std::exception_ptr> faults_;  // by lane, if the last step had any
  std::vector<const double*> push_rows_, noise_rows_, readings_;
  double clock_ = 0;
};

}  // namespace rarefit
