// A block of paths that follow a guide. Each holds its push for some steps, and is then looked at.
#pragma once

#include <cstdint>
#include <exception>
#include <vector>

#include "twist/guide.hpp"

namespace rarefit {

class Walkers {
 public:
  enum Fate : std::uint8_t { kAlive, kHit, kStopped, kLost };  // the last, where the model fails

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
  // Of looks[i]. The sums are those of the normal scores, along each direction of the push,
  // and are followed by those of the first step alone.
  const float* features(std::size_t i) { return guide_.controller.network.input(batch_, i); }
  const float* controls(std::size_t i) { return guide_.controller.network.output(batch_, i); }
  const double* sums(std::size_t i) const { return &look_sums_[2 * i * law_.directions]; }

 private:
  struct Hold {
    double since, age, steps;
    PushLaw::Parts odds;
  };

  void draw();
  const double* advance();
  void salvage();
  void widen(std::size_t lane, bool all, double steps);
  void weigh_pushes();
  void evaluate();

  const FirstPassage& problem_;
  const Guide& guide_;
  const PushLaw law_;
  const bool dwell_;
  const double below_target_;
  const Token& token_;
  Scorer scorer_;
  Network::Batch batch_;
  Rows lo_, hi_, due_, left_, pushes_, learned_, sums_, firsts_;
  Rows fresh_, jumping_;  // 1 before a hold's first step, and for a push that is a jump
  Rows scratch_, terms_;
  std::vector<Hold> holds_;
  std::vector<double> look_sums_;
  std::vector<std::uint32_t> found_;
  std::vector<std::exception_ptr> faults_;  // by lane, if the last step had any
  std::vector<bool> pushed_;                // for each noise
  std::vector<const double*> readings_;
  double clock_ = 0;
};

}  // namespace rarefit
