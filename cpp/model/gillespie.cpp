#include "model/gillespie.hpp"

#include <cmath>
#include <limits>

namespace rarefit {

Gillespie::Gillespie(const JumpPassage& problem, Stream& stream, const Token& token)
    : particles(problem.chain, stream, token),
      scorer(problem),
      rates(problem.process.jumps(), particles.stride),
      totals(1, particles.stride),
      waits(1, particles.stride),
      picks(1, particles.stride),
      ages(1, particles.stride),
      problem_(problem),
      draws_(1, particles.stride),
      began_(1, particles.stride),
      terms_(1, particles.stride) {}

void Gillespie::find_rates(bool overflow) {
  const Process& process = problem_.process;
  const std::size_t n = particles.size, stride = particles.stride, jumps = process.jumps();
  particles.observe(process.rates, rates.data());
  for (std::size_t j = 0; j < jumps; ++j) {
    if (process.idle(j)) std::fill_n(&rates[j * stride], n, 0.0);
    if (process.scales.empty()) continue;
    for (std::size_t i = 0; i < n; ++i) rates[j * stride + i] *= process.scales[j];
  }
  simd::ops().total_rates(totals.data(), rates.data(), jumps, stride, n);
  if (simd::ops().all_within(totals.data(), std::numeric_limits<double>::max(), n)) return;
  for (std::size_t i = 0; i < n; ++i) {
    for (std::size_t j = 0; j < jumps; ++j) {
      const double rate = rates[j * stride + i];
      if (rate < 0) process.bad_rate(j, rate, &particles.x[i], stride);
    }
    if (totals[i] == kInf && !overflow) process.explodes(&particles.x[i], stride);
  }
}

void Gillespie::draw(const double* given, const double* sums) {
  const std::size_t n = particles.size;
  particles.stream.fill_erlang(1, waits.data(), n);
  particles.stream.fill_uniform(draws_.data(), n);
  simd::ops().pick_jumps(picks.data(), waits.data(), draws_.data(), given, sums,
                         problem_.process.jumps(), particles.stride, n);
  if (++calls_ % 4096 == 0) check_growth();
}

void Gillespie::draw_hurried(const Regimes& regimes, const double* later, double* log_ratios) {
  const std::size_t n = particles.size, stride = particles.stride;
  const double* left = row(problem_.left());
  factors_.assign(n, nullptr), gains_.assign(n, 0);
  for (std::size_t i = 0; i < n; ++i) {
    const std::int32_t regime = regimes.find(&particles.x[i], stride, key_);
    if (regime == StateIndex::kAbsent) continue;
    const double* factor = factors_[i] = regimes.factors_at(regime, left[i] + later[i]);
    for (const std::size_t j : regimes.jumps) {
      gains_[i] += rates[j * stride + i] * (*factor - 1), rates[j * stride + i] *= *factor++;
    }
  }
  simd::ops().total_rates(totals.data(), rates.data(), problem_.process.jumps(), stride, n);
  draw(rates.data(), totals.data());
  for (std::size_t i = 0; i < n; ++i) {
    log_ratios[i] += gains_[i] * std::min(waits[i], left[i]);
    if (!factors_[i] || !(waits[i] < left[i])) continue;
    const auto first = regimes.jumps.begin(), last = regimes.jumps.end();
    const auto made = std::find(first, last, static_cast<std::size_t>(picks[i]));
    if (made != last) log_ratios[i] -= std::log(factors_[i][made - first]);
  }
}

// A path explodes if it has run far off, and now jumps far faster than it has on the whole.
void Gillespie::check_growth() {
  constexpr double kJumps = 1 << 20, kFaster = 300;
  const Process& process = problem_.process;
  for (std::size_t i = 0; i < particles.size; ++i) {
    const double elapsed = began_[i] - row(problem_.left())[i];
    if (ages[i] < kJumps || totals[i] * elapsed < kFaster * ages[i]) continue;
    for (std::size_t k = 0; k < process.dim(); ++k) {
      const double distance = std::abs(row(k)[i] - process.start[k]);
      if (distance > 16 * std::sqrt(ages[i])) process.explodes(&particles.x[i], particles.stride);
    }
  }
}

void Gillespie::restart(std::size_t lane) {
  for (std::size_t k = 0; k < problem_.left(); ++k) row(k)[lane] = problem_.process.start[k];
}

std::size_t Gillespie::close(std::size_t lane) {
  const std::size_t last = particles.close(lane);
  ages[lane] = ages[last], began_[lane] = began_[last];
  return last;
}

std::vector<Gillespie::End> Gillespie::follow(std::vector<double>& paths, double most,
                                              const double* durations, const Regimes* regimes) {
  const std::size_t dim = particles.dim, count = paths.size() / dim, width = problem_.chain.width;
  const bool limited = durations || problem_.limited;
  const bool dwell = problem_.goal_kind == JumpPassage::kDwell;
  const double goal = problem_.goal(), floor = problem_.floor();
  double *const left = row(problem_.left()), *const integral = row(problem_.integral());
  std::vector<End> ends(count);
  std::vector<std::size_t> owners(width);
  std::vector<double> later(width), log_ratios(width);
  std::size_t next = 0;
  const auto launch = [&](std::size_t lane) {
    particles.load(lane, &paths[next * dim]);
    if (durations) later[lane] = left[lane] - durations[next], left[lane] = durations[next];
    log_ratios[lane] = 0;
    begin(lane, 0);
    owners[lane] = next++;
  };
  for (particles.size = 0; next < count && particles.size < width;) launch(particles.size++);

  while (const std::size_t n = particles.size) {
    find_rates();
    if (regimes) {
      draw_hurried(*regimes, later.data(), log_ratios.data());
    } else {
      draw(rates.data(), totals.data());
    }
    if (dwell || problem_.term) {
      const double* terms =
          dwell ? scorer(particles) : particles.observe(problem_.term, terms_.data());
      for (std::size_t i = 0; i < n; ++i) {
        const double term = dwell ? terms[i] >= goal : terms[i];
        if (term != 0) integral[i] += term * (limited ? std::min(waits[i], left[i]) : waits[i]);
      }
    }
    for (std::size_t i = 0; i < n; ++i) {
      if (waits[i] < (limited ? left[i] : kInf)) {
        left[i] -= waits[i];
        jump(i);
      } else {
        picks[i] = -1;
      }
    }
    const double* scores = dwell ? nullptr : scorer(particles);
    for (std::size_t i = n; i-- > 0;) {
      const bool still = picks[i] < 0;
      const bool ended = !still && !dwell && !(floor < scores[i] && scores[i] < goal);
      if (!(still || ended || ages[i] >= most)) continue;
      Fate fate = ended ? (scores[i] >= goal ? kHit : kStopped) : kAlive;
      if (still && limited) left[i] = 0;
      if (still && !limited) fate = kStopped;
      if (fate == kHit && problem_.goal_kind == JumpPassage::kReturn) {
        restart(i), fate = kAlive;
        if (ages[i] < most) continue;
      }
      left[i] += later[i];
      particles.store(i, &paths[owners[i] * dim]);
      ends[owners[i]] = {static_cast<double>(fate), ages[i], log_ratios[i]};
      if (next < count) {
        launch(i);
      } else {
        const std::size_t last = close(i);
        owners[i] = owners[last], later[i] = later[last], log_ratios[i] = log_ratios[last];
      }
    }
  }
  return ends;
}

bool Skeleton::run(const Block& block) const {
  UserGenerator& user = *block.generator;
  Stream stream({user.next(), user.next(), user.next()}, 0);
  Gillespie gillespie(problem_, stream, *block.token);
  const std::size_t dim = block.dim, lanes = block.lanes, stride = block.stride;
  std::copy_n(block.x, dim * stride, block.out);
  std::copy_n(block.x, dim * stride, gillespie.particles.x.data());
  gillespie.particles.size = lanes;
  const double* scores = gillespie.scorer(gillespie.particles);
  std::vector<double> paths(lanes * dim), durations(lanes, tick_);
  for (std::size_t i = 0; i < lanes; ++i) {
    gillespie.particles.store(i, &paths[i * dim]);
    const bool live = problem_.floor() < scores[i] && scores[i] < problem_.goal();
    if (!live && problem_.goal_kind != JumpPassage::kDwell) durations[i] = 0;
  }
  gillespie.follow(paths, kInf, durations.data());
  for (std::size_t i = 0; i < lanes; ++i) {
    for (std::size_t k = 0; k < problem_.left(); ++k)
      block.out[k * stride + i] = paths[i * dim + k];
  }
  return true;
}

}  // namespace rarefit
