#include "splitting/twisted.hpp"

#include <algorithm>
#include <cmath>
#include <deque>
#include <stdexcept>

#include "simd/log_sum.hpp"
#include "splitting/origins.hpp"
#include "splitting/stage.hpp"
#include "splitting/watcher.hpp"
#include "twist/walkers.hpp"

namespace rarefit {
namespace {

// The window on the log of a path's promise, in units of the stage's; and what roulette leaves.
constexpr double kLowPromise = -1.5, kHighPromise = 0.9, kSpared = -0.7;
// A sudden fall of h may be a flaw of the fit, so one look raises a weight by at most this much.
constexpr double kMostRoulette = 1.4;
// Wide pushes take some paths where no plain one would go, and where the model need not hold. A
// path with less promise than this may fail there, and is dropped.
constexpr double kNegligible = -9;

using Member = Paused::Member;

}  // namespace

template <class Paths>
class TwistedKernel<Paths>::Run {
 public:
  struct Replicate {
    Paused paused;  // at the level, or at first its origins
    double *logs, *counts;
    std::size_t stage = 0;
    double level = 0, log_unit = 0;
    std::int64_t running = 0, spare_copies = 0;
    LogSum found = {}, entries = {};
    std::uint32_t drawn = Recorder::kNone;  // the mark of one entry, drawn by weight

    double* stage_counts() { return counts + kTotals + kPerStage * stage; }
  };

  Run(const TwistedKernel& kernel, Stream& stream, const Token& token, double* logs, double* counts)
      : problem_(kernel.problem_),
        scheme_(kernel.scheme_),
        stream_(stream),
        stationary_(scheme_.start.empty()),
        period_(Paths::kSeeksReturns && scheme_.recurrence
                    ? static_cast<double>(scheme_.recurrence->period)
                    : kInf),
        walkers_(problem_, kernel.guide_, stationary_, stream, token),
        particles_(walkers_.particles),
        waiting_(particles_.dim, kernel.guide_.controls()),
        spare_(waiting_),
        lanes_(problem_.chain.width) {
    std::fill_n(logs, scheme_.bundle * kernel.n_logs(), -kInf);
    std::fill_n(counts, scheme_.bundle * kernel.n_counts(), 0.0);
    for (std::size_t r = 0; r < scheme_.bundle; ++r) {
      replicates_.push_back({waiting_, logs + r * kernel.n_logs(), counts + r * kernel.n_counts()});
    }
  }

  Recorder* recorder = nullptr;
  Survey* survey = nullptr;
  double most_steps = kInf;  // after which the paths that are left are dropped

  const std::vector<Replicate>& run() {
    find_origins();
    for (;;) {
      while (particles_.size < problem_.chain.width && launch(particles_.size)) ++particles_.size;
      if (particles_.size == 0) return replicates_;
      if (static_cast<double>(particles_.steps) > most_steps) return replicates_;
      walkers_.step();
      if (recorder) record();
      // From the top, so that the lane moved into a gap has been settled already.
      for (std::size_t i = walkers_.looks.size(); i-- > 0;) {
        const std::size_t lane = walkers_.looks[i].lane;
        if (settle(i)) continue;
        if (--replicates_[lanes_[lane].replicate].running == 0) end_stage(lanes_[lane].replicate);
        if (!launch(lane)) lanes_[lane] = lanes_[walkers_.close(lane)];
      }
    }
  }

 private:
  double chance() { return uniform(stream_.scalar); }
  double worth(const float* controls) const {
    return scheme_.recurrence ? scheme_.recurrence->worth(controls[kLogH]) : controls[kLogH];
  }

  void find_origins() {
    if (scheme_.recurrence) {
      std::vector<Origins> found = watch_long_run(problem_, *scheme_.recurrence, stationary_,
                                                  2 * scheme_.paths[0] + 32, waiting_, walkers_);
      for (std::size_t r = 0; r < scheme_.bundle; ++r) {
        Replicate& own = replicates_[r];
        own.paused = found[r].kept.paths();
        own.counts[kSteps] = found[r].steps, own.counts[kLooks] = found[r].looks;
        own.counts[kWatched] = found[r].watched, own.counts[kCycles] = found[r].cycles;
      }
    }
    if (!stationary_) {
      particles_.size = 1;
      particles_.load(0, scheme_.start.data());
      walkers_.look_at_all(0);
      const float* controls = walkers_.controls(0);
      for (Replicate& own : replicates_) {
        particles_.store(0, own.paused.add({0, worth(controls), 0}, controls));
      }
    }
    particles_.size = 0;
    for (std::uint32_t r = 0; r < scheme_.bundle; ++r) {
      Paused& paused = replicates_[r].paused;
      for (std::size_t i = 0; i < paused.members.size(); ++i) {
        Member& member = paused.members[i];
        member.replicate = r, member.mark = Recorder::kNone, member.to_look = period_;
        if (recorder) std::copy_n(paused.state(i), particles_.dim, recorder->add(member.mark));
      }
      ready_.push_back(r);
    }
  }

  // Systematic resampling. Paths that have succeeded count, so that stragglers are not multiplied.
  void begin_stage(std::uint32_t replicate) {
    Replicate& own = replicates_[replicate];
    LogSum promise = own.found, weight = own.entries;
    const std::vector<Member>& members = own.paused.members;
    weight.add(shares_.take(members.size(), [&](std::size_t i) {
      return members[i].entered ? -kInf : members[i].log_weight;
    }));
    promise.add(own.paused.promises(shares_));
    const double paths = scheme_.paths[own.stage];
    own.logs[1 + 2 * own.stage] = weight.log();
    own.log_unit = (own.logs[2 + 2 * own.stage] = promise.log()) - std::log(paths);
    own.level = own.stage < scheme_.levels.size() ? scheme_.levels[own.stage] : kInf;
    own.spare_copies = static_cast<std::int64_t>(16 * paths) + 256;

    std::swap(own.paused, spare_);
    own.paused.members.clear();
    double remainder = chance();
    const double factor = std::exp(shares_.log_unit - own.log_unit);
    for (std::size_t i = 0; i < spare_.members.size(); ++i) {
      Member member = spare_.members[i];
      const double share = shares_[i] * factor;
      const bool past = member.height >= own.level;
      if (!past || share < 1) {
        member.copies = static_cast<std::int64_t>(remainder += share);
        remainder -= static_cast<double>(member.copies);
        member.log_weight = own.log_unit - member.log_worth;
        if (member.copies == 0) continue;
      }
      (past ? own.paused : waiting_).add(member, spare_, i);
      own.stage_counts()[past] += past ? 1.0 : static_cast<double>(member.copies);
      own.running += past ? 0 : member.copies;
    }
    if (own.running == 0) end_stage(replicate);
  }

  void end_stage(std::uint32_t replicate) {
    Replicate& own = replicates_[replicate];
    if (++own.stage < scheme_.paths.size()) return ready_.push_back(replicate);
    own.logs[0] = own.found.log();
    own.logs[1 + 2 * own.stage] = own.entries.log();
  }

  bool launch(std::size_t lane) {
    while (waiting_.members.empty()) {
      if (ready_.empty()) return false;
      const std::uint32_t replicate = ready_.front();
      ready_.pop_front();
      begin_stage(replicate);
    }
    const std::size_t top = waiting_.members.size() - 1;
    particles_.load(lane, waiting_.state(top));
    lanes_[lane] = waiting_.members[top];
    set_out(lane, waiting_.controls(top));
    if (--waiting_.members[top].copies == 0) waiting_.members.pop_back();
    return true;
  }

  void set_out(std::size_t lane, const float* controls) {
    const Member& member = lanes_[lane];
    walkers_.set_out(lane, member.age, controls, member.to_look, member.inside);
    if (double* row = survey ? survey->offer() : nullptr) {
      particles_.store(lane, row);
      row[particles_.dim] = stationary_ ? 0 : member.age;
    }
  }

  // False if the path is over, or paused at the level.
  bool settle(std::size_t i) {
    const Walkers::Look& look = walkers_.looks[i];
    const float* controls = walkers_.controls(i);
    Member& member = lanes_[look.lane];
    Replicate& own = replicates_[member.replicate];
    own.counts[kSteps] += look.taken;
    own.counts[kLooks] += 1;
    own.stage_counts()[2] += look.taken;
    member.log_weight += look.log_ratio;
    member.age = look.age;
    member.inside = look.inside;
    member.stay = look.inside ? member.stay + static_cast<float>(look.in_target) : 0;
    if (look.fate == kLost && member.log_promise() - own.log_unit > kNegligible) {
      walkers_.raise_fault(look.lane);
    }
    if (look.fate == kHit || look.in_target > 0 || (look.inside && look.fate != kLost))
      reward(member, look);
    // Copies that only make up for paths lost to a wide push or to roulette are free. Or else long
    // paths would use up the allowance, and their weights then drift apart.
    own.spare_copies += look.log_ratio < kLowPromise;
    if (look.fate != kAlive) return false;
    if ((member.to_look -= look.taken) == 0) {
      if (scheme_.recurrence->holds(problem_, stationary_, controls[kLogH], look.score))
        return false;
      member.to_look = period_;
    }
    if (look.age >= kMaxPathSteps && problem_.horizon == kInf) never_stops(particles_, look.lane);

    member.log_worth = worth(controls);
    member.height = scheme_.by_importance ? look.score : controls[kLogH];
    if (member.height >= own.level) {
      particles_.store(look.lane, own.paused.add(member, controls));
      own.stage_counts()[1] += 1;
      return false;
    }
    const double promise = member.log_promise() - own.log_unit;
    // A stay in the tail may well last as long again. If a flaw of h ended it, no trial would go
    // on to where the flaw could be learned.
    if (promise < kLowPromise &&
        !(member.stay > 0 &&
          member.log_weight + std::log(member.stay) - own.log_unit >= kLowPromise) &&
        !member.survives(own.log_unit + std::min(kSpared, promise + kMostRoulette),
                         stream_.scalar)) {
      ++own.spare_copies;
      return false;
    }
    if (promise > kHighPromise && own.spare_copies > 0) {
      // Once a stage has used up its allowance, its paths stay heavy.
      const double most = static_cast<double>(own.spare_copies);
      member.copies = static_cast<std::int64_t>(std::min(std::exp(promise) - 0.5, most));
      own.spare_copies -= member.copies;
      own.running += member.copies;
      member.log_weight -= std::log(static_cast<double>(member.copies + 1));
      particles_.store(look.lane, waiting_.add(member, controls));
    }
    set_out(look.lane, controls);
    return true;
  }

  // The weight after a hold serves for all its steps, as it is a martingale.
  void reward(Member& member, const Walkers::Look& look) {
    Replicate& own = replicates_[member.replicate];
    if (const double gain = look.in_target + (look.fate == kHit); gain > 0) {
      own.found.add(member.log_weight + (gain == 1 ? 0 : std::log(gain)));
    }
    if (member.entered) return;
    member.entered = true;
    own.entries.add(member.log_weight);
    own.stage_counts()[1] += !stationary_ || own.level == kInf;
    if (recorder && chance() < std::exp(member.log_weight - own.entries.log())) {
      own.drawn = member.mark;
    }
  }

  void record() {
    std::vector<std::uint32_t*> marks;
    const bool crowded = recorder->size() > 2 * recorded_ + 4096;
    for (std::size_t lane = 0; lane < particles_.size; ++lane) {
      if (!lanes_[lane].entered) particles_.store(lane, recorder->add(lanes_[lane].mark));
      if (crowded) marks.push_back(&lanes_[lane].mark);
    }
    if (!crowded) return;
    for (Member& member : waiting_.members) marks.push_back(&member.mark);
    for (Replicate& own : replicates_) {
      for (Member& member : own.paused.members) marks.push_back(&member.mark);
      marks.push_back(&own.drawn);
    }
    recorder->keep(marks);
    recorded_ = recorder->size();
  }

  const Problem& problem_;
  const TwistedScheme& scheme_;
  Stream& stream_;
  const bool stationary_;
  const double period_;
  Paths walkers_;
  Particles& particles_;
  Paused waiting_, spare_;  // the first is a stack of copies not yet in a lane
  Shares shares_;
  std::vector<Member> lanes_;
  std::vector<Replicate> replicates_;
  std::deque<std::uint32_t> ready_;  // the replicates that wait to begin a stage
  std::size_t recorded_ = 0;         // nodes, when dead lines were last forgotten
};

template <class Paths>
TwistedKernel<Paths>::TwistedKernel(Problem problem, Guidance guide, TwistedScheme scheme)
    : problem_(std::move(problem)), guide_(std::move(guide)), scheme_(std::move(scheme)) {
  const auto& recurrence = scheme_.recurrence;
  const auto positive = [](double paths) { return paths >= 1; };
  const bool cycles = recurrence && recurrence->run.bundle == scheme_.bundle &&
                      recurrence->run.fits(problem_.chain) && recurrence->period > 0 &&
                      !recurrence->log_shares.empty();
  if (!guide_.fits(problem_.chain) || scheme_.paths.size() != scheme_.levels.size() + 1 ||
      !std::all_of(scheme_.paths.begin(), scheme_.paths.end(), positive) || scheme_.bundle == 0 ||
      cycles != recurrence.has_value() ||
      (scheme_.start.size() != problem_.chain.dim && !(cycles && scheme_.start.empty()))) {
    throw std::invalid_argument("the guide and the scheme do not fit the problem");
  }
}

template <class Paths>
void TwistedKernel<Paths>::run_bundle(Stream& stream, const Token& token, double* logs,
                                      double* counts) const {
  Run(*this, stream, token, logs, counts).run();
}

template <class Paths>
auto TwistedKernel<Paths>::draw_paths(Stream& stream, const Token& token) const
    -> std::vector<Drawn> {
  std::vector<double> logs(bundle() * n_logs()), counts(bundle() * n_counts());
  Recorder recorder(problem_.chain.dim);
  Run run(*this, stream, token, logs.data(), counts.data());
  run.recorder = &recorder;
  std::vector<Drawn> drawn;
  for (const auto& own : run.run()) {
    drawn.push_back({recorder.path_to(own.drawn), own.entries.log()});
  }
  return drawn;
}

template <class Paths>
std::vector<double> TwistedKernel<Paths>::survey(std::size_t count, double most_steps,
                                                 Stream& stream, const Token& token, double* logs,
                                                 double* counts) const {
  Survey survey(problem_.chain.dim + 1, count);
  Run run(*this, stream, token, logs, counts);
  run.survey = &survey;
  run.most_steps = most_steps;
  run.run();
  return std::move(survey.rows);
}

template class TwistedKernel<Walkers>;
template class TwistedKernel<JumpWalkers>;

}  // namespace rarefit
