#include "splitting/splitting.hpp"

#include <algorithm>
#include <tuple>

#include "bindings/bindings.hpp"
#include "model/negated.hpp"
#include "splitting/twisted.hpp"

namespace rarefit::bindings {
namespace {

template <class Field>
Array<Field> column(const Population& population, Field Population::Member::* field) {
  Array<Field> values(static_cast<py::ssize_t>(population.members.size()));
  Field* out = values.mutable_data();
  for (const Population::Member& member : population.members) *out++ = member.*field;
  return values;
}

void register_population(py::module_& module) {
  using Member = Population::Member;
  py::class_<Population> type(module, "Population");
  type.def(py::init([](const Array<>& states, double score) {
        Population population(static_cast<std::size_t>(states.shape(1)));
        for (py::ssize_t i = 0; i < states.shape(0); ++i) {
          std::copy_n(states.data(i), population.dim, population.add({score, 1, 0, 0, false}));
        }
        return population;
      }))
      .def("__len__", [](const Population& self) { return self.members.size(); })
      .def_readonly("log_unit", &Population::log_unit)
      .def_property_readonly("log_total", &Population::log_total)
      .def_property_readonly("states", [](const Population& self) {
        return Array<>({self.members.size(), self.dim}, self.state(0));
      });
  const auto add = [&](const char* name, auto field) {
    type.def_property_readonly(name, [=](const Population& self) { return column(self, field); });
  };
  add("scores", &Member::score);
  add("weights", &Member::weight);
  add("parents", &Member::parent);
  add("carried", &Member::carried);
}

void require_fits(const LongRun& run, const Chain& chain) {
  require(run.fits(chain), "the long run does not fit the chain's block");
}
void require_fits(const Population& start, const Chain& chain) {
  require(start.dim == chain.dim, "the paths do not fit the chain");
}

template <class Origin>
SplittingKernel splitting(const FirstPassage& problem, const Origin& origin, const Ladder& ladder,
                          Values log_weights, Values limits, Values thresholds) {
  require_fits(origin, problem.chain);
  return {problem, origin, ladder, {log_weights, limits}, thresholds};
}

// The steps that a pilot takes one at a time.
auto run_stage(Stream& stream, const Token& token, const FirstPassage& problem,
               const Ladder& ladder, Mode mode, std::size_t rank, const Population& from,
               double paths) {
  require_fits(from, problem.chain);
  require(rank < ladder.levels.size() + (mode == Mode::kDwell) &&
              (ladder.ratios.empty() || rank <= ladder.ratios.size()),
          "the stage does not fit the ladder");
  Population to(from.dim);
  const StageTally tally = Stage(problem, ladder, stream, token).run(mode, rank, from, paths, to);
  return std::tuple(std::move(to), tally.steps, tally.events);
}

Population exits(Stream& stream, const Token& token, const FirstPassage& problem,
                 const LongRun& run, std::size_t capacity) {
  require_fits(run, problem.chain);
  return std::move(collect_exits(problem, run, capacity, stream, token).front().exits);
}

template <class Splitter>
auto draw_paths(Stream& stream, const Token& token, const Splitter& kernel) {
  return kernel.draw_paths(stream, token);
}

template <class Paths>
auto surveyed(Stream& stream, const Token& token, const TwistedKernel<Paths>& kernel,
              std::size_t count, double most_steps) {
  require(count > 0, "a survey needs a count");
  Values logs(kernel.bundle() * kernel.n_logs()), counts(kernel.bundle() * kernel.n_counts());
  Values rows = kernel.survey(count, most_steps, stream, token, logs.data(), counts.data());
  return std::tuple(std::move(logs), std::move(counts), std::move(rows));
}

template <class Paths>
void register_twisted(py::module_& module, const char* name) {
  py::class_<TwistedKernel<Paths>, Kernel>(module, name)
      .def(py::init<typename Paths::Problem, typename Paths::Guidance, TwistedScheme>())
      .def("draw_paths", streamed(draw_paths<TwistedKernel<Paths>>))
      .def("survey", streamed(surveyed<Paths>));
}

}  // namespace

void register_splitting(py::module_& module) {
  register_population(module);
  module.def("negated", [](Function of) -> Function { return std::make_shared<Negated>(of); });
  py::class_<FirstPassage>(module, "FirstPassage")
      .def(py::init<Chain, Function, double, Function, Function, double, bool, double>())
      .def_property_readonly("goal", &FirstPassage::goal);
  py::class_<Ladder>(module, "Ladder")
      .def(py::init([](Values levels, Values ratios, std::size_t depth) {
             require(!levels.empty() && depth > 0, "a ladder needs the start's score and a depth");
             return Ladder{levels, ratios, depth};
           }),
           "levels"_a, "ratios"_a = Values{}, "depth"_a = 1);
  py::class_<LongRun>(module, "LongRun")
      .def(py::init([](Values starts, std::size_t bundle, std::size_t chains, std::uint64_t burn_in,
                       std::uint64_t length) {
        require(!starts.empty() && bundle > 0 && chains > 0 && length > 0, "an empty long run");
        return LongRun{std::move(starts), bundle, chains, burn_in, length};
      }));
  py::enum_<Mode>(module, "Mode")
      .value("climb", Mode::kClimb)
      .value("scout", Mode::kScout)
      .value("dwell", Mode::kDwell);
  module.def("run_stage", streamed(run_stage));
  module.def("collect_exits", streamed(exits));

  py::class_<OccupancyKernel, Kernel>(module, "OccupancyKernel")
      .def(py::init([](const FirstPassage& problem, const LongRun& run, Values thresholds) {
        require_fits(run, problem.chain);
        return OccupancyKernel(problem, run, std::move(thresholds));
      }));
  py::class_<SplittingKernel, Kernel>(module, "SplittingKernel")
      .def(py::init(&splitting<Population>))
      .def(py::init(&splitting<LongRun>))
      .def("draw_paths", streamed(draw_paths<SplittingKernel>));

  py::class_<Recurrence>(module, "Recurrence")
      .def(py::init<LongRun, std::uint64_t, double, double, double, Values>());
  py::class_<TwistedScheme>(module, "TwistedScheme")
      .def(py::init<Values, bool, Values, std::size_t, Values, std::optional<Recurrence>>());
  register_twisted<Walkers>(module, "TwistedKernel");
  register_twisted<JumpWalkers>(module, "TwistedJumpKernel");
}

}  // namespace rarefit::bindings
