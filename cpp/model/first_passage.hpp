// A chain with the sets that a path can end in, reduced to one score a state.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>

#include "model/particles.hpp"

namespace rarefit {

enum Fate : std::uint8_t { kAlive, kHit, kStopped, kLost };  // the last, where the model fails

struct FirstPassage {
  Chain chain;
  Function observable;  // null: the first coordinate
  double target;        // reached where observable >= target
  Function importance;  // null: the observable
  Function stopper;     // null: the observable
  double stop;          // a path ends where stopper <= stop, even if it is in the target
  bool predicate;       // or, instead, where stopper is not 0
  double horizon;       // it also ends after so many steps; may be infinite

  // A state's score is its importance, but at least goal() in the target and at most floor() where
  // the path ends. With a single function that is true of the function itself
  // (unless it could return -inf, which is no reason to stop).
  bool single() const { return !importance && !stopper && (!observable || stop > -kInf); }
  bool stops() const { return predicate || stop > -kInf; }
  double goal() const { return single() ? target : kCode; }
  double floor() const { return single() ? stop : -kCode; }

  static constexpr double kCode = 1e308;
  static constexpr double kLargestImportance = 1e300;
};

// Scores the states in a block.
class Scorer {
 public:
  explicit Scorer(const FirstPassage& problem)
      : problem_(problem),
        observed_(1, problem.chain.stride),
        importance_(1, problem.chain.stride),
        stopper_(1, problem.chain.stride),
        score_(1, problem.chain.stride) {}

  const double *observed = nullptr, *importance = nullptr;  // as of the last call

  const double* operator()(Particles& particles) {
    const double* value = particles.observe(problem_.observable, observed_.data());
    observed = importance = value;
    if (problem_.single()) return value;
    if (problem_.importance)
      importance = particles.observe(problem_.importance, importance_.data());
    const double *climbed = importance, *stopper = importance;
    if (!problem_.stopper || problem_.stopper != problem_.importance) {
      stopper = problem_.stopper ? particles.observe(problem_.stopper, stopper_.data()) : value;
    }
    const double target = problem_.target;
    const double stop = problem_.stop > -kInf ? problem_.stop : std::nan("");  // never met
    const bool predicate = problem_.predicate;
    double* score = score_.data();
    for (std::size_t i = 0, n = particles.size; i < n; ++i) {
      const double free = std::min(std::max(climbed[i], -FirstPassage::kLargestImportance),
                                   FirstPassage::kLargestImportance);
      const double alive = value[i] >= target ? FirstPassage::kCode : free;
      score[i] = (predicate ? stopper[i] != 0 : stopper[i] <= stop) ? -FirstPassage::kCode : alive;
    }
    return score;
  }

 private:
  const FirstPassage& problem_;
  Rows observed_, importance_, stopper_, score_;
};

}  // namespace rarefit
