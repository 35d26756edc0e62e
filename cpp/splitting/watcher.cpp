#include "splitting/watcher.hpp"

#include <algorithm>

#include "model/functions.hpp"
#include "random/rank.hpp"

namespace rarefit {

constexpr std::size_t kMaxRecorded = std::size_t{1} << 26;  // numbers

void Gauge::see(const Sight& sight) {
  for (std::size_t i = 0; i < sight.particles.size; ++i) {
    if (sight.score[i] <= sight.floor) continue;
    if (!passages_) {
      add(sight.observed[i], sight.paths[i].weight);
      continue;
    }
    std::uint32_t& passed = sight.paths[i].mark;
    while (passed < thresholds_.size() && sight.observed[i] >= thresholds_[passed]) {
      bins_[++passed] += sight.paths[i].weight;
    }
  }
}

void Gauge::add(double value, double weight) {
  bins_[rank_in(thresholds_.data(), thresholds_.size(), value)] += weight;
}

void Gauge::settle(double log_unit) {
  double sum = 0;
  for (std::size_t j = totals_.size(); j-- > 0;) {
    sum = bins_[j + 1] + (passages_ ? 0 : sum);
    if (sum > 0) totals_[j].add(log_unit + std::log(sum));
  }
  std::fill(bins_.begin(), bins_.end(), 0.0);
}

void Gauge::write(double* logs) const {
  for (const LogSum& total : totals_) *logs++ = total.log();
}

Recorder::Recorder(Population& roots) : dim_(roots.dim) {
  for (std::size_t i = 0; i < roots.members.size(); ++i) {
    std::copy_n(roots.state(i), dim_, add(roots.members[i].mark = kNone));
  }
}

double* Recorder::add(std::uint32_t& mark) {
  if (states_.size() >= kMaxRecorded) {
    throw ModelFault(
        "The paths are too long to record: those of one stage hold more than 67 million numbers. "
        "Use a longer time step, a smaller state, or more levels.");
  }
  parents_.push_back(mark);
  mark = static_cast<std::uint32_t>(parents_.size() - 1);
  states_.resize(states_.size() + dim_);
  return states_.data() + mark * dim_;
}

void Recorder::see(const Sight& sight) {
  for (std::size_t i = 0; i < sight.particles.size; ++i)
    sight.particles.store(i, add(sight.paths[i].mark));
}

void Recorder::end_stage(Population& paths) {
  std::vector<std::uint32_t*> marks;
  for (Population::Member& member : paths.members) marks.push_back(&member.mark);
  keep(marks);
}

void Recorder::keep(const std::vector<std::uint32_t*>& marks) {
  std::vector<std::uint32_t> moved(parents_.size(), kNone);
  for (const std::uint32_t* mark : marks) {
    for (auto node = *mark; node != kNone && moved[node] == kNone; node = parents_[node]) {
      moved[node] = 0;
    }
  }
  std::uint32_t kept = 0;
  for (std::size_t node = 0; node < parents_.size(); ++node) {  // parents come before children
    if (moved[node] == kNone) continue;
    parents_[kept] = parents_[node] == kNone ? kNone : moved[parents_[node]];
    for (std::size_t j = 0; j < dim_; ++j) states_[kept * dim_ + j] = states_[node * dim_ + j];
    moved[node] = kept++;
  }
  parents_.resize(kept);
  states_.resize(kept * dim_);
  for (std::uint32_t* mark : marks) *mark = *mark == kNone ? kNone : moved[*mark];
}

std::vector<double> Recorder::path_to(std::uint32_t last) const {
  std::size_t length = 0;
  for (auto node = last; node != kNone; node = parents_[node]) ++length;
  std::vector<double> path(length * dim_);
  for (auto node = last; node != kNone; node = parents_[node]) {
    std::copy_n(states_.data() + node * dim_, dim_, path.data() + --length * dim_);
  }
  return path;
}

double* Survey::take() {
  if (rows.size() == 2 * count_ * size_) {
    for (std::size_t i = 1; i < count_; ++i) {
      std::copy_n(&rows[2 * i * size_], size_, &rows[i * size_]);
    }
    rows.resize(count_ * size_);
    gap_ = 2 * gap_ + 1;  // odd, so as not to fall on the same lanes at every step
  }
  next_ = gap_ - 1;
  rows.resize(rows.size() + size_);
  return &rows[rows.size() - size_];
}

}  // namespace rarefit
