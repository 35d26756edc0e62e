// A chain that, on leaving a set, is reborn from its own past (Aldous, Flannery and Palacios).
#pragma once

#include <utility>
#include <vector>

#include "model/additive.hpp"
#include "samplers/history.hpp"

namespace rarefit {

// Lanes step together and share one past.
class Rebirth {
 public:
  // `n_states` is a finite chain's, whose visits are then counted; otherwise 0. Lanes take the
  // `starts` in turn.
  Rebirth(AdditiveFunctional problem, std::size_t lanes, double recency, std::size_t n_states,
          const std::vector<double>& starts, const Key& key, std::uint64_t index)
      : visits(n_states),
        problem_(std::move(problem)),
        lanes_(lanes),
        stream_(key, index),
        history_(problem_.chain.dim, recency) {
    for (std::size_t i = 0; i < lanes * dim(); ++i) states_.push_back(starts[i % starts.size()]);
    for (std::size_t i = 0; i < starts.size(); i += dim()) history_.add(&starts[i], 1);
  }

  std::vector<double> visits;
  double exits = 0;

  std::size_t lanes() const { return lanes_; }
  std::size_t dim() const { return problem_.chain.dim; }

  // Writes every lane's state, `count` times, after `gap` steps each time.
  void advance(std::size_t count, std::size_t gap, const Token& token, double* out) {
    Particles particles(problem_.chain, stream_, token);
    Accumulator accumulator(problem_);
    particles.size = lanes_;
    for (std::size_t i = 0; i < lanes_; ++i) particles.load(i, &states_[i * dim()]);
    for (std::size_t k = 0; k < count; ++k) {
      for (std::size_t t = 0; t < gap; ++t) step(particles, accumulator);
      for (std::size_t i = 0; i < lanes_; ++i) particles.store(i, &states_[i * dim()]);
      out = std::copy(states_.begin(), states_.end(), out);
    }
  }

 private:
  void step(Particles& particles, Accumulator& accumulator) {
    particles.advance();
    const double* inside = accumulator.observe(particles);
    // Only survivors join the past. Copies of it would add nothing, and under heavy killing they
    // would swamp all that is new.
    const bool wanted = history_.wants(stream_.scalar);
    for (std::size_t i = 0; i < lanes_; ++i) {
      if (inside[i] != 0) {
        if (wanted) history_.add(&particles.x[i], particles.stride);
        continue;
      }
      ++exits;
      particles.load(i, history_.draw(stream_.scalar));
    }
    for (std::size_t i = 0; !visits.empty() && i < lanes_; ++i) {
      ++visits[static_cast<std::uint32_t>(particles.x[i])];
    }
  }

  AdditiveFunctional problem_;
  std::size_t lanes_;
  Stream stream_;
  History history_;
  std::vector<double> states_;
};

}  // namespace rarefit
