// Paths of a jump process, by the direct method of Gillespie (1977).
#pragma once

#include <cstdint>
#include <vector>

#include "model/first_passage.hpp"
#include "model/process.hpp"
#include "model/regimes.hpp"

namespace rarefit {

// A step is a jump. A path has two coordinates beyond the process's: the time that is left, and the
// integral of the `term` so far.
struct JumpPassage : FirstPassage {
  enum Goal {
    kReach,   // the target
    kLast,    // until no time is left, and then have an integral outside [low, high]
    kDwell,   // in the target
    kReturn,  // to the target again and again, from the start each time
  };
  Process process;
  Goal goal_kind;
  bool limited;   // whether a path ends when no time is left; if not, that goes on below 0
  Function term;  // may be null
  double low, high;

  std::size_t left() const { return process.dim(); }
  std::size_t integral() const { return process.dim() + 1; }
};

class Gillespie {
 public:
  Gillespie(const JumpPassage& problem, Stream& stream, const Token& token);

  Particles particles;
  Scorer scorer;
  Rows rates, totals;  // a row for each jump; and their sum
  Rows waits, picks;   // the time to each lane's next jump, which may be infinite; and its number
  Rows ages;           // the jumps that each has made

  double* row(std::size_t coordinate) { return &particles.x[coordinate * particles.stride]; }

  // Of the lanes in use. Unless `overflow` is allowed, an infinite one is an explosion.
  void find_rates(bool overflow = false);
  // From these rates and their totals.
  void draw(const double* given, const double* sums);
  void jump(std::size_t lane) {
    const auto j = static_cast<std::size_t>(static_cast<std::int32_t>(picks[lane]));
    problem_.process.jump(j, &particles.x[lane], particles.stride);
    ++ages[lane];
  }
  void restart(std::size_t lane);
  // A path in the lane has so much time left as it begins, and has made so many jumps.
  void begin(std::size_t lane, double age) {
    ages[lane] = age, began_[lane] = row(problem_.left())[lane];
  }
  std::size_t close(std::size_t lane);

  struct End {
    double fate, jumps, log_ratio;
  };
  // Takes each plain path, in place, to its end or through `most` jumps. With a `duration` for
  // each, those take the place of the time left. Paths that dwell integrate their time in the
  // target. With durations there may also be `regimes`, whose factors then twist the rates.
  std::vector<End> follow(std::vector<double>& paths, double most,
                          const double* durations = nullptr, const Regimes* regimes = nullptr);

 private:
  // As draw. A lane's time is limited, and it has so much `later`. It adds to the log ratios.
  void draw_hurried(const Regimes& regimes, const double* later, double* log_ratios);
  void check_growth();

  const JumpPassage& problem_;
  Rows draws_, began_, terms_;
  std::uint64_t calls_ = 0;
  std::vector<double> key_, gains_;
  std::vector<const double*> factors_;
};

// The states that some lanes can jump to, gathered in blocks.
class Neighbours {
 public:
  struct Move {
    std::uint32_t owner;  // its place among the lanes
    std::uint32_t jump;   // or else one of these
  };
  static constexpr std::uint32_t kStay = ~std::uint32_t{0}, kWait = kStay - 1;

  Neighbours(const JumpPassage& problem, Stream& stream, const Token& token)
      : states(problem.chain, stream, token),
        scorer(problem),
        moves(problem.chain.width),
        problem_(problem) {}

  Particles states;
  Scorer scorer;
  std::vector<Move> moves;

  // A wait takes the `time`, with this value of the term.
  template <class Visit>
  void add(Gillespie& from, std::size_t lane, Move move, Visit visit, double time = 0,
           double term = 0) {
    const std::size_t i = states.size++;
    states.take(i, from.particles, lane);
    if (move.jump < kWait) problem_.process.jump(move.jump, &states.x[i], states.stride);
    if (move.jump == kWait) {
      states.x[problem_.left() * states.stride + i] -= time;
      states.x[problem_.integral() * states.stride + i] += time * term;
    }
    moves[i] = move;
    if (states.size == moves.size()) flush(visit);
  }
  template <class Visit>
  void add_all(Gillespie& from, std::size_t lane, std::uint32_t owner, Visit visit) {
    for (std::uint32_t j = 0; j < problem_.process.jumps(); ++j) {
      if (from.rates[j * states.stride + lane] > 0) add(from, lane, {owner, j}, visit);
    }
  }
  // visit(scores) sees those that have been added.
  template <class Visit>
  void flush(Visit visit) {
    if (states.size > 0) visit(scorer(states));
    states.size = 0;
  }

 private:
  const JumpPassage& problem_;
};

// The process at equal times, as a chain. A path that has ended stays where it is.
class Skeleton final : public BlockFunction {
 public:
  Skeleton(JumpPassage problem, double tick)
      : BlockFunction(problem.chain.dim, true), problem_(std::move(problem)), tick_(tick) {}
  bool run(const Block& block) const override;

 private:
  JumpPassage problem_;
  double tick_;
};

}  // namespace rarefit
