#include "splitting/origins.hpp"

#include <cmath>

namespace rarefit {

std::vector<Origins> watch_long_run(const FirstPassage& problem, const Recurrence& recurrence,
                                    bool stationary, double kept, const Paused& empty,
                                    Walkers& walkers) {
  const LongRun& run = recurrence.run;
  Particles& particles = walkers.particles;
  Generator& generator = particles.stream.scalar;
  start_long_run(run, particles.stream, particles);
  std::vector<Origins> result(run.bundle,
                              {{empty, kept}, static_cast<double>(run.chains * run.burn_in)});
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
    owners[lane]->cycles += inside[lane] > is_inside;
    inside[lane] = is_inside;
  };
  walkers.look_at_all(0);
  for (std::size_t i = 0; i < particles.size; ++i) {
    inside[i] = own_set ? walkers.looks[i].score <= problem.floor() : in_set(i);
  }

  Scorer scorer(problem);
  Shares shares;
  Rows worths(2, particles.stride);
  double* chances = &worths[particles.stride];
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
      worths[i] = recurrence.worth(walkers.controls(i)[kLogH]);
      chances[i] = log_weight + worths[i] - owners[i]->kept.log_least();
    }
    simd::ops().exp_affine(chances, chances, 1, 1, 0, particles.size);
    for (std::size_t i = 0; i < particles.size; ++i) {
      Origins& own = *owners[i];
      own.steps += period, own.watched += period, own.looks += 1;
      const bool held = in_set(i);
      if (!own_set) place(i, held);
      if (!held) continue;
      const Paused::Member member{log_weight, worths[i], age};
      double* place = own.kept.offer(member, chances[i], walkers.controls(i), generator);
      if (place) particles.store(i, place);
    }
    for (Origins& own : result) own.kept.thin(shares, generator);
  }
  return result;
}

std::vector<Origins> watch_long_run(const JumpPassage& problem, const Recurrence& recurrence,
                                    bool stationary, double kept, const Paused& empty,
                                    JumpWalkers& walkers) {
  const LongRun& run = recurrence.run;
  const JumpGuide::Settings& settings = walkers.guide.settings;
  Particles& particles = walkers.particles;
  Generator& generator = particles.stream.scalar;
  const std::size_t dim = particles.dim;
  const double period = static_cast<double>(recurrence.period);
  const double looks = std::ceil(static_cast<double>(run.length) / period);
  const double gap = stationary ? period * settings.tick : run.starts[problem.left()] / looks;
  const double log_weight =
      std::log((stationary ? settings.unit / looks : gap) / static_cast<double>(run.chains));

  std::vector<Origins> result(run.bundle, {{empty, kept}});
  std::vector<Origins*> owners;
  std::vector<double> paths, durations, log_weights;
  for (std::size_t i = 0; i < run.bundle * run.chains; ++i) {
    const auto count = static_cast<double>(run.starts.size() / dim);
    const double* start = &run.starts[dim * static_cast<std::size_t>(uniform(generator) * count)];
    paths.insert(paths.end(), start, start + dim);
    owners.push_back(&result[i / run.chains]);
    log_weights.push_back(log_weight + start[problem.integral()]);
    durations.push_back(static_cast<double>(run.burn_in) * settings.tick +
                        uniform(generator) * gap);
  }

  Shares shares;
  for (double look = 0; look < looks && !owners.empty(); ++look) {
    const auto ends =
        walkers.gillespie.follow(paths, kInf, durations.data(), walkers.guide.regimes.get());
    particles.size = 0;
    for (std::size_t i = 0; i < ends.size(); ++i) {
      owners[i]->steps += ends[i].jumps;
      if (ends[i].fate != kAlive) continue;
      const std::size_t lane = particles.size++;
      particles.load(lane, &paths[i * dim]);
      particles.store(lane, &paths[lane * dim]);
      owners[lane] = owners[i], log_weights[lane] = log_weights[i] + ends[i].log_ratio;
    }
    owners.resize(particles.size), paths.resize(particles.size * dim);
    durations.assign(particles.size, gap);
    walkers.look_at_all(0);
    for (std::size_t i = 0; i < particles.size; ++i) {
      Origins& own = *owners[i];
      const double log_h = walkers.controls(i)[kLogH];
      const double renewal = walkers.guide.renewal(walkers.controls(i));
      own.watched += period, own.looks += 1, own.cycles += renewal * gap;
      if (renewal == 0) continue;
      const Paused::Member member{log_weights[i] + std::log(renewal), log_h, 0};
      const double share = std::exp(member.log_promise() - own.kept.log_least());
      double* place = own.kept.offer(member, share, walkers.controls(i), generator);
      if (place) particles.store(i, place);
    }
    for (Origins& own : result) own.kept.thin(shares, generator);
  }
  return result;
}

}  // namespace rarefit
