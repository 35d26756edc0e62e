// One stage of splitting: copy the paths that reached a level, and run the copies to the next.
//
// Every choice here replaces a path by copies whose expected total weight is its own, so the
// weight that arrives is unbiased whatever the levels, the windows and the number of copies.
#pragma once

#include <cstdint>
#include <vector>

#include "compiler.hpp"
#include "model/first_passage.hpp"
#include "splitting/population.hpp"
#include "splitting/watcher.hpp"

namespace rarefit {

// Without a horizon, a path that runs this long in one stage is taken never to stop.
constexpr double kMaxPathSteps = 2e7;

[[noreturn]] void never_stops(const Particles& particles, std::size_t lane);

struct Ladder {
  // Ascending scores: the start's, then one for each level. The goal stands above the last.
  std::vector<double> levels;
  // Weight windows, or empty for none. The target weight at level j over that at level j + 1.
  std::vector<double> ratios;
  // Levels that a path falls before it plays roulette.
  std::size_t depth = 1;
};

enum class Mode {
  kClimb,  // to the next level; returns the arrivals
  kScout,  // with no level above; returns each path's highest score, to place one
  kDwell,  // on from the target; returns the time that each parent's copies spend in it
};

struct StageTally {
  double launched = 0;
  double steps = 0;
  double events = 0;     // times that a path left its window and was dealt with alone
  double occupancy = 0;  // weight x steps, in the units of the result
};

class Stage {
 public:
  Stage(const FirstPassage& problem, const Ladder& ladder, Stream& stream, const Token& token);

  // Runs about `paths` copies of `from`, which stands at level `rank`.
  StageTally run(Mode mode, std::size_t rank, const Population& from, double paths, Population& to);

  Watcher* watcher = nullptr;

 private:
  struct Peak {     // of a scout
    double score;   // the highest settled so far
    double weight;  // at that time
  };
  struct Waiting {
    Path path;
    std::int64_t copies;
  };

  void prepare_windows();
  bool draw_parent();
  bool resample(std::size_t lane, double per_weight, double weight);

  // Half of all the time goes here, so each mode gets its own copy, inlined into one loop.
  template <Mode mode>
  RAREFIT_FLATTEN void run_paths();
  template <Mode mode>
  bool launch(std::size_t lane);
  template <Mode mode>
  void place(std::size_t lane);
  template <Mode mode>
  bool settle(std::size_t lane, double score);
  bool enforce_window(std::size_t lane, double score);
  template <Mode mode>
  void retire(std::size_t lane);

  const FirstPassage& problem_;
  const Ladder& ladder_;
  Stream& stream_;
  const double goal_, floor_, inside_floor_, last_age_;
  const bool windows_;

  Particles particles_;
  Scorer scorer_;
  std::vector<Path> paths_;
  std::vector<Peak> settled_peaks_;
  Rows lo_, hi_, due_, peak_;  // a lane needs no attention while lo < score < hi and clock < due
  std::vector<std::uint32_t> found_;
  std::vector<double> edge_, below_, lower_, target_weight_, per_target_;  // by rank
  std::vector<Waiting> waiting_;  // a stack of copies not yet in a lane
  std::vector<double> waiting_states_;

  // The stage in progress.
  Mode mode_ = Mode::kClimb;
  std::uint32_t rank_ = 0;
  const Population* from_ = nullptr;
  Population* to_ = nullptr;
  std::size_t next_parent_ = 0;
  double per_weight_ = 0, remainder_ = 0, spare_copies_ = 0, clock_ = 0;
  StageTally tally_;
};

}  // namespace rarefit
