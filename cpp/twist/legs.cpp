#include "twist/legs.hpp"

#include <algorithm>
#include <cmath>

namespace rarefit {

template <class Paths>
Legs run_legs(const typename Paths::Problem& problem, const typename Paths::Guidance& guide,
              bool dwell, const LegStarts& starts, double span, std::size_t holds, Stream& stream,
              const Token& token) {
  const std::size_t count = starts.ages.size(), dim = problem.chain.dim;
  const std::size_t features = guide.features.size(), controls = guide.controls();
  const std::size_t sums = 2 * guide.directions();
  Legs legs;
  legs.last = {std::vector<LegEnds::Row>(count), std::vector<float>(count * features)};
  legs.first = legs.last;
  legs.sums.resize(count * sums);
  legs.states.resize(count * dim);

  struct Running {
    std::size_t leg, holds;
  };
  Paths walkers(problem, guide, dwell, stream, token);
  Particles& particles = walkers.particles;
  std::vector<Running> running(problem.chain.width);
  std::size_t next = 0;
  const auto launch = [&](std::size_t lane) {
    particles.load(lane, &starts.states[next * dim]);
    walkers.set_out(lane, starts.ages[next], &starts.controls[next * controls], kInf, false);
    running[lane] = {next++, 0};
  };
  while (next < count && particles.size < problem.chain.width) launch(particles.size++);

  while (particles.size > 0) {
    walkers.step();
    for (std::size_t i = walkers.looks.size(); i-- > 0;) {
      const Walkers::Look& look = walkers.looks[i];
      const std::size_t leg = running[look.lane].leg;
      LegEnds::Row& row = legs.last.rows[leg];
      row.fate = look.fate;
      row.taken += look.taken;
      row.log_ratio += look.log_ratio;
      if (const double gain = look.in_target + (look.fate == kHit); gain > 0) {
        row.reward += gain * std::exp(row.log_ratio);
      }
      if (++running[look.lane].holds == 1) {
        legs.first.rows[leg] = row;
        std::copy_n(walkers.features(i), features, &legs.first.features[leg * features]);
        walkers.store_sums(look.lane, legs.sums.data() + leg * sums);
      }
      const double change = walkers.controls(i)[kLogH] - starts.controls[leg * controls + kLogH];
      if (look.fate == kAlive && running[look.lane].holds < holds && std::abs(change) < span) {
        walkers.set_out(look.lane, look.age, walkers.controls(i), kInf, look.inside);
        continue;
      }
      std::copy_n(walkers.features(i), features, &legs.last.features[leg * features]);
      particles.store(look.lane, &legs.states[leg * dim]);
      if (next < count) {
        launch(look.lane);
      } else {
        running[look.lane] = running[walkers.close(look.lane)];
      }
    }
  }
  return legs;
}

template Legs run_legs<Walkers>(const FirstPassage&, const Guide&, bool, const LegStarts&, double,
                                std::size_t, Stream&, const Token&);
template Legs run_legs<JumpWalkers>(const JumpPassage&, const JumpGuide&, bool, const LegStarts&,
                                    double, std::size_t, Stream&, const Token&);

}  // namespace rarefit
