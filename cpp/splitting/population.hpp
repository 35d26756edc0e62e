// Weighted paths, paused between two stages of splitting.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstddef>
#include <cstdint>
#include <vector>

namespace rarefit {

struct Population {
  struct Member {
    double score;
    double weight;  // in units of exp(log_unit)
    double age;     // steps since the start
    std::uint32_t parent;
    bool carried;            // already past the level when the stage began, so it took no step
    std::uint32_t mark = 0;  // a watcher's
  };

  explicit Population(std::size_t dim) : dim(dim) {}

  std::size_t dim;
  double log_unit = 0;
  std::vector<Member> members;

  // Returns the place for the new member's state.
  double* add(const Member& member) {
    members.push_back(member);
    if (states_.size() < members.size() * dim) states_.resize(2 * members.size() * dim);
    return state(members.size() - 1);
  }
  double* state(std::size_t i) { return states_.data() + i * dim; }
  const double* state(std::size_t i) const { return states_.data() + i * dim; }

  double total() const {
    double sum = 0;
    for (const Member& member : members) sum += member.weight;
    return sum;
  }
  double log_total() const { return log_unit + std::log(total()); }

 private:
  std::vector<double> states_;
};

}  // namespace rarefit
