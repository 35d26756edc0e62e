// Weighted paths, paused between two stages of splitting.
#pragma once

#include <algorithm>
#include <cmath>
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

  // Takes in another's members, in the larger of the two units.
  void absorb(const Population& other) {
    if (other.members.empty() || &other == this) return;
    const double unit = members.empty() ? other.log_unit : std::max(log_unit, other.log_unit);
    for (Member& member : members) member.weight *= std::exp(log_unit - unit);
    for (std::size_t i = 0; i < other.members.size(); ++i) {
      std::copy_n(other.state(i), dim, add(other.members[i]));
      members.back().weight *= std::exp(other.log_unit - unit);
    }
    log_unit = unit;
  }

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
