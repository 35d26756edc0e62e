// A block of paths of a jump process, with each rate multiplied by h after its jump over h before.
//
// Their total is then set so that weight x h does not change between jumps, or else errors of h
// would give the weights heavy tails.
//
// As Walkers. A path keeps its factors for one jump, or for more while they hardly change.
#pragma once

#include <memory>
#include <vector>

#include "model/gillespie.hpp"
#include "model/state_index.hpp"
#include "twist/walkers.hpp"

namespace rarefit {

// log h of listed states. If it has several slices, the first is for the guide's least time left,
// and each is for so much more, in logs, than the one before.
struct StateTable {
  StateIndex index;
  std::vector<float> log_h;     // by state, and then by slice
  std::vector<float> renewals;  // over the guide's, in logs
  std::size_t slices;
  double log_spacing;
};

struct JumpGuide {
  Features features;
  Controller controller;
  std::shared_ptr<StateTable> table;  // unless null, in the network's place
  std::shared_ptr<Regimes> regimes;   // may be null
  struct Settings {
    double twists;      // 0 if the rates are left as they are
    double even;        // the share of the jumps that is spread evenly over those that can happen
    double stale;       // the variance that a hold may add at each jump
    double log_bound;   // of h. It is the value of a state that a table lacks
    double least_time;  // left, that h tells apart; infinite if h does not depend on the time
    // Cycles begin at this rate, where log h is at most the level, and ever more seldom above. A
    // table has its own rates, which are no higher; and a regime its own level.
    double renewal, level;
    double unit;  // of time, in which a stay in the target is counted
    double tick;  // the time that a step of the long run stands for
  } settings;
  std::size_t jumps;

  // A hold lasts for so many jumps, or so long a time. The factors are logs.
  enum Control : std::size_t { kHold = kLogH + 1, kWait, kEven, kLogRenewal, kFactors };

  std::size_t directions() const { return 0; }
  std::size_t controls() const { return kFactors + jumps; }
  bool fits(const Chain& chain) const {
    return features.fits(chain.dim) && features.size() == controller.network.inputs;
  }
  double renewal(const float* controls) const {
    return settings.renewal > 0 ? settings.renewal * std::exp(double{controls[kLogRenewal]}) : 0;
  }
};

class JumpWalkers {
 public:
  using Problem = JumpPassage;
  using Guidance = JumpGuide;
  using Look = Walkers::Look;
  // The weights allow for the cycles that would begin, so a path is never looked for in a set.
  static constexpr bool kSeeksReturns = false;

  JumpWalkers(const JumpPassage& problem, const JumpGuide& guide, bool dwell, Stream& stream,
              const Token& token);

  const JumpGuide& guide;
  Gillespie gillespie;
  Particles& particles;

  void set_out(std::size_t lane, double age, const float* controls, double most, bool inside);
  void step();
  // It finds only log h, with controls that ask for a full look at once.
  void look_at_all(double age);
  void raise_fault(std::size_t) const {}  // none is put off
  std::size_t close(std::size_t lane);

  std::vector<Look> looks;
  const float* features(std::size_t i) { return &features_[i * guide.features.size()]; }
  float* controls(std::size_t i) { return &controls_[i * guide.controls()]; }
  void store_sums(std::size_t, double*) const {}

 private:
  struct Hold {
    double jumps, taken, wait;
    double renewal;  // the rate for which the weight allows
    bool renews;     // or else, whether a cycle may begin when the wait is over
    bool inside;
    double log_ratio, reward;
  };

  struct Sight {
    bool listed, at_edge;  // whether h is known at the state, and whether a jump may end the path
    double wait, slope;    // of log h in the time that passes, over so long a wait
  };

  void evaluate(bool neighbours);
  void find_log_h(const double* scores);
  float tabulated(std::int32_t state, std::size_t i) const;
  void plan_hold(std::size_t i);

  const JumpPassage& problem_;
  const std::size_t stride_, jumps_;
  Neighbours next_;
  Network::Batch batch_;
  Rows factors_, twisted_, rows_, scratch_;
  double *const even_, *const least_, *const sums_, *const ratios_, *const terms_,
                                                                        *const steps_left_;
  std::vector<Hold> holds_;
  std::vector<float> held_, controls_, features_;  // the first by lane, and the others by look
  std::vector<double> powers_, key_;
  std::vector<Sight> sights_;
  std::vector<std::uint32_t> all_lanes_;
  std::vector<const double*> readings_;
};

}  // namespace rarefit
