// A twist that depends on a path's score alone, by tables over equal cells of it.
#pragma once

#include <algorithm>
#include <vector>

#include "twist/twist.hpp"

namespace rarefit {

// The end cells reach out for ever.
struct ScoreCells {
  double first, per_cell;  // their lower end, and one over their width
  std::size_t size;

  double place(double score) const {
    return std::clamp((score - first) * per_cell, 0.0, size - 1e-9);
  }
};

class ScoreCommittor final : public Committor {
 public:
  // `log_h` is at the cells' edges.
  ScoreCommittor(ScoreCells cells, std::vector<double> log_h);
  void evaluate(const double* x, std::size_t stride, const Progress& progress, std::size_t n,
                double* out) const override;

 private:
  ScoreCells cells_;
  std::vector<double> log_h_;
};

// A shift of normal noise towards the target.
class ScoreShift final : public Proposal {
 public:
  static constexpr double kRung = 1.5;
  static constexpr std::size_t kMaxRungs = 21;  // so that no likelihood ratio overflows

  // `shifts` has a table for each of the `noises` that are shifted. If `turning` it has one, for
  // the length of the shift, which points where it raises that lane's score most. Unless `rungs` is
  // empty the shifts have length 1, and are multiplied by k x kRung with the probability that it
  // gives for each cell and k = 0, 1, ...
  ScoreShift(ScoreCells cells, std::vector<std::size_t> noises, std::vector<double> shifts,
             bool turning, std::vector<double> rungs);
  void move(Particles& particles, const Progress& progress) const override;
  bool fits(const Chain& chain) const override;

 private:
  void look_up(std::size_t table, const double* scores, std::size_t n, double* out) const;
  void turn(Particles& particles, const Progress& progress, double* shifts) const;
  void mix(Particles& particles, const double* scores, const double* directions) const;

  ScoreCells cells_;
  std::vector<std::size_t> noises_;
  std::vector<double> shifts_;
  bool turning_;
  std::vector<double> rungs_;
  std::vector<double> gaussian_;  // exp(-(k x kRung)^2 / 2)
};

}  // namespace rarefit
