#include "finite/listing.hpp"

#include <cmath>

namespace rarefit {

Listing::Listing(JumpPassage problem, double crowd)
    : problem_(std::move(problem)),
      crowd_(crowd),
      met_(problem_.process.dim()),
      costs_{0},
      places_{kUnlisted} {
  front_.push({0.0, met_.add(problem_.process.start.data(), 1)});
}

bool Listing::is_novel(const double* x) {
  if (crowd_ == kInf) return true;
  double least = kInf;
  for (const bool counting : {false, true}) {
    for (std::size_t k = 0; k < problem_.left(); ++k) {
      const double pair[] = {static_cast<double>(k), x[k]};
      const std::int32_t place = values_.add(pair, 1);
      crowds_.resize(values_.size());
      least = std::min(least, crowds_[place]), crowds_[place] += counting;
    }
    if (least >= crowd_) return false;
  }
  return true;
}

void Listing::grow(std::size_t states, std::size_t moves, const Token& token) {
  Stream stream({0, 0, 0}, 0);
  Gillespie from(problem_, stream, token);
  Neighbours next(problem_, stream, token);
  const std::size_t stride = from.particles.stride, width = problem_.chain.width;
  const bool dwell = problem_.goal_kind == JumpPassage::kDwell;
  std::vector<std::int32_t> taken;
  const auto visit = [&](const double* scores) {
    for (std::size_t i = 0; i < next.states.size; ++i) {
      const auto [lane, jump] = next.moves[i];
      const double rate = from.rates[jump * stride + lane];
      std::int32_t column = scores[i] >= problem_.goal() ? kWon : kEnded;
      if (dwell || (problem_.floor() < scores[i] && scores[i] < problem_.goal())) {
        column = met_.add(&next.states.x[i], stride);
        costs_.resize(met_.size(), kInf), places_.resize(met_.size(), kUnlisted);
        const double cost = costs_[taken[lane]] + std::log(from.totals[lane]) - std::log(rate);
        if (cost < costs_[column]) front_.push({costs_[column] = cost, column});
      }
      moves_.columns.push_back(column), moves_.rates.push_back(rate);
    }
  };

  while (!front_.empty() && listed_.size() < states && moves_.rates.size() < moves) {
    const std::size_t batch = std::min({width, 1 + listed_.size() / 16, states - listed_.size()});
    for (taken.clear(); !front_.empty() && taken.size() < batch; front_.pop()) {
      const auto [cost, state] = front_.top();
      if (cost > costs_[state] || places_[state] != kUnlisted || !is_novel(met_.state(state)))
        continue;
      for (std::size_t k = 0; k < problem_.left(); ++k) {
        from.row(k)[taken.size()] = met_.state(state)[k];
      }
      taken.push_back(state);
    }
    if ((from.particles.size = taken.size()) == 0) break;
    from.find_rates(true);
    for (std::uint32_t lane = 0; lane < taken.size(); ++lane) {
      if (from.totals[lane] == kInf && !listed_.empty()) continue;
      places_[taken[lane]] = static_cast<std::int32_t>(listed_.size());
      listed_.push_back(taken[lane]);
      next.add_all(from, lane, lane, visit);
      moves_.firsts.push_back(static_cast<std::int64_t>(moves_.rates.size() + next.states.size));
    }
    next.flush(visit);
  }
}

std::vector<double> Listing::states() const {
  std::vector<double> all;
  for (const std::int32_t i : listed_) {
    all.insert(all.end(), met_.state(i), met_.state(i) + problem_.left());
  }
  return all;
}

Listing::Moves Listing::moves() const {
  Moves placed = moves_;
  for (std::int32_t& column : placed.columns) column = column < 0 ? column : places_[column];
  return placed;
}

}  // namespace rarefit
