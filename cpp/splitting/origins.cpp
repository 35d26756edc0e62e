#include "splitting/origins.hpp"

#include <cmath>

#include "simd/log_sum.hpp"

namespace rarefit {
namespace {

void thin(Origins& own, double kept, const Paused& empty, Generator& generator) {
  LogSum promise;
  for (const auto& member : own.paths.members) promise.add(member.log_weight + member.log_worth);
  own.log_least = promise.log() - std::log(kept);
  Paused left = empty;
  for (std::size_t i = 0; i < own.paths.members.size(); ++i) {
    Paused::Member member = own.paths.members[i];
    if (member.survives(own.log_least, generator)) left.add(member, own.paths, i);
  }
  own.paths = std::move(left);
}

}  // namespace

std::vector<Origins> watch_long_run(const FirstPassage& problem, const Recurrence& recurrence,
                                    bool stationary, double kept, const Paused& empty,
                                    Walkers& walkers) {
  const LongRun& run = recurrence.run;
  Particles& particles = walkers.particles;
  Generator& generator = particles.stream.scalar;
  start_long_run(run, particles.stream, particles);
  std::vector<Origins> result(run.bundle, {empty, static_cast<double>(run.chains * run.burn_in)});
  std::vector<Origins*> owners;
  for (std::size_t i = 0; i < particles.size; ++i) owners.push_back(&result[i / run.chains]);

  const std::uint64_t looks = (run.length - 1) / recurrence.period + stationary;
  const auto period = static_cast<double>(recurrence.period);
  const double log_weight = -std::log((stationary ? static_cast<double>(looks) * period : 1) *
                                      static_cast<double>(run.chains));
  const auto in_set = [&](std::size_t lane) {
    return recurrence.holds(problem, stationary, walkers.controls(lane)[kLogH],
                            walkers.looks[lane].score);
  };
  // Cycles are counted for the report. The user's own set is cheap to watch at every step.
  const bool own_set = stationary && problem.stops();
  std::vector<char> inside(particles.size);
  const auto place = [&](std::size_t lane, bool is_inside) {
    owners[lane]->cycles += inside[lane] && !is_inside;
    inside[lane] = is_inside;
  };
  walkers.look_at_all(0);
  for (std::size_t i = 0; i < particles.size; ++i) {
    inside[i] = own_set ? walkers.looks[i].score <= problem.floor() : in_set(i);
  }

  Scorer scorer(problem);
  for (std::uint64_t look = 1; look <= looks && particles.size > 0; ++look) {
    for (std::uint64_t n = 0; n < recurrence.period; ++n) {
      particles.advance();
      if (stationary && !own_set) continue;
      const double* score = scorer(particles);
      for (std::size_t i = particles.size; i-- > 0;) {
        if (own_set) {
          place(i, score[i] <= problem.floor());
        } else if (score[i] <= problem.floor() || score[i] >= problem.goal()) {
          owners[i] = owners[particles.close(i)];
        }
      }
    }
    const double age = stationary ? 0 : static_cast<double>(look) * period;
    walkers.look_at_all(age);
    for (std::size_t i = 0; i < particles.size; ++i) {
      Origins& own = *owners[i];
      own.steps += period, own.watched += period, own.looks += 1;
      if (!own_set) place(i, in_set(i));
      if (!in_set(i)) continue;
      Paused::Member member{log_weight, recurrence.worth(walkers.controls(i)[kLogH]), age};
      if (!member.survives(own.log_least, generator)) continue;
      particles.store(i, own.paths.add(member, walkers.controls(i)));
      if (static_cast<double>(own.paths.members.size()) > 2 * kept)
        thin(own, kept, empty, generator);
    }
  }
  return result;
}

}  // namespace rarefit
