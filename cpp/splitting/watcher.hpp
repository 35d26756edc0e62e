// Onlookers of splitting. They see every step of every path, and change nothing but its mark.
#pragma once

#include <cmath>
#include <cstdint>
#include <vector>

#include "model/particles.hpp"
#include "simd/log_sum.hpp"
#include "splitting/population.hpp"

namespace rarefit {

// A path in a lane.
struct Path {
  double weight;
  double age;    // when the weight was last set
  double since;  // the clock at that moment
  std::uint32_t rank, parent;
  std::uint32_t mark;  // the watcher's; copies inherit it
  bool inside;         // in the target, while dwelling
};

// The lanes just after a step. A path with a score of at most `floor` has stopped.
struct Sight {
  Particles& particles;
  Path* paths;
  const double *observed, *score;
  double floor;
};

class Watcher {
 public:
  virtual ~Watcher() = default;
  virtual void see(const Sight& sight) = 0;
  // A stage has ended with these paths, in whose units its weights were.
  virtual void end_stage(Population&) {}
};

// Weight by ascending thresholds of the observable.
class Gauge final : public Watcher {
 public:
  // With `passages` a path counts once at each threshold that it reaches; else at every step.
  Gauge(const std::vector<double>& thresholds, bool passages)
      : thresholds_(thresholds),
        passages_(passages),
        bins_(thresholds.size() + 1),
        totals_(thresholds.size()) {}

  void see(const Sight& sight) override;
  void end_stage(Population& paths) override { settle(paths.log_unit); }

  // Time spent at a value; and the end of a stretch whose weights had this unit.
  void add(double value, double weight);
  void settle(double log_unit);
  void write(double* logs) const;

 private:
  const std::vector<double>& thresholds_;
  bool passages_;
  std::vector<double> bins_;  // by the number of thresholds reached
  std::vector<LogSum> totals_;
};

// The family tree of states. A mark is the node of a path's latest state.
class Recorder final : public Watcher {
 public:
  static constexpr std::uint32_t kNone = ~std::uint32_t{0};

  explicit Recorder(std::size_t dim) : dim_(dim) {}
  explicit Recorder(Population& roots);
  void see(const Sight& sight) override;
  void end_stage(Population& paths) override;
  // Moves the mark on to a new node, and returns the place for its state.
  double* add(std::uint32_t& mark);
  std::size_t size() const { return parents_.size(); }
  // Forgets the lines that lead to none of these.
  void keep(const std::vector<std::uint32_t*>& marks);
  std::vector<double> path_to(std::uint32_t node) const;

 private:
  std::size_t dim_;
  std::vector<std::uint32_t> parents_;
  std::vector<double> states_;
};

// Rows taken evenly from all that are offered: between `count` and twice as many, or all.
class Survey {
 public:
  Survey(std::size_t size, std::size_t count) : size_(size), count_(count) {}
  // The place for the row, or null if it is passed over.
  double* offer() { return next_-- > 0 ? nullptr : take(); }
  std::vector<double> rows;

 private:
  double* take();

  std::size_t size_, count_, gap_ = 1, next_ = 0;
};

}  // namespace rarefit
