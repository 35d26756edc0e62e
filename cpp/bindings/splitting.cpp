#include "splitting/splitting.hpp"

#include <algorithm>

#include "bindings/bindings.hpp"
#include "model/negated.hpp"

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
      .def("part",
           [](const Population& self, const Counts& members) {
             Population part(self.dim);
             part.log_unit = self.log_unit;
             for (const std::size_t i : members) {
               const Member& member = self.members.at(i);
               std::copy_n(self.state(i), self.dim, part.add(member));
             }
             return part;
           })
      .def("absorb", &Population::absorb)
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
  add("ages", &Member::age);
  add("parents", &Member::parent);
  add("carried", &Member::carried);
}

void require_fits(const LongRun& run, const Chain& chain) {
  require(run.bundle * run.chains <= chain.width && run.starts.size() % chain.dim == 0,
          "the long run does not fit the chain's block");
}
void require_fits(const Population& start, const Chain& chain) {
  require(start.dim == chain.dim, "the paths do not fit the chain");
}

template <class Origin>
SplittingKernel splitting(const FirstPassage& problem, const Origin& origin, const Ladder& ladder,
                          Values log_weights, Values limits, Values thresholds) {
  require_fits(origin, problem.chain);
  require(!ladder.twist.proposal || ladder.twist.proposal->fits(problem.chain),
          "the twist does not fit the chain's noise");
  return {problem, origin, ladder, {log_weights, limits}, thresholds};
}

// The steps that a pilot takes one at a time.
auto run_stage(Stream& stream, const Token& token, const FirstPassage& problem,
               const Ladder& ladder, Mode mode, std::size_t rank, const Population& from,
               double paths) {
  require_fits(from, problem.chain);
  require(rank < ladder.levels.size() + (mode == Mode::kDwell) &&
              (ladder.ratios.empty() || rank <= ladder.ratios.size()) && !ladder.twist.log_h,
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

auto draw_paths(Stream& stream, const Token& token, const SplittingKernel& kernel) {
  return kernel.draw_paths(stream, token);
}

Values survey(Stream& stream, const Token& token, const SplittingKernel& kernel,
              std::size_t count) {
  require(count > 0, "a survey needs a count");
  return kernel.survey(count, stream, token);
}

}  // namespace

void register_splitting(py::module_& module) {
  register_population(module);
  module.def("negated", [](Function of) -> Function { return std::make_shared<Negated>(of); });
  py::class_<FirstPassage>(module, "FirstPassage")
      .def(py::init<Chain, Function, double, Function, Function, double, bool, double>())
      .def_property_readonly("goal", &FirstPassage::goal);
  py::class_<Ladder>(module, "Ladder")
      .def(py::init([](Values levels, Values ratios, double discount, std::size_t depth,
                       std::optional<Twist> twist, double patience) {
             require(!levels.empty() && depth > 0 && patience >= 1,
                     "a ladder needs the start's score, a depth and some patience");
             return Ladder{levels, ratios, discount, depth, twist.value_or(Twist{}), patience};
           }),
           "levels"_a, "ratios"_a = Values{}, "discount"_a = 0.0, "depth"_a = 1,
           "twist"_a = py::none(), "patience"_a = kInf);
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
      .def("draw_paths", streamed(draw_paths))
      .def("survey", streamed(survey));
}

}  // namespace rarefit::bindings
