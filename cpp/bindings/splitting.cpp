#include "splitting/splitting.hpp"

#include <algorithm>

#include "bindings/bindings.hpp"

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
           [](const Population& self, const Array<std::uint32_t>& members) {
             Population part(self.dim);
             part.log_unit = self.log_unit;
             for (const std::uint32_t i : to_vector(members)) {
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

void register_settings(py::module_& module) {
  py::class_<FirstPassage>(module, "FirstPassage")
      .def(py::init<Chain, Function, double, Function, Function, double, bool, double>(), "chain"_a,
           "observable"_a, "target"_a, "importance"_a, "stopper"_a, "stop"_a, "predicate"_a,
           "horizon"_a)
      .def_property_readonly("goal", &FirstPassage::goal);
  py::class_<Ladder>(module, "Ladder")
      .def(py::init([](const Array<>& levels, const Array<>& ratios, double discount,
                       std::size_t depth, std::optional<Twist> twist, double patience) {
             require(levels.size() > 0 && depth > 0 && patience >= 1,
                     "a ladder needs the start's score, a depth and some patience");
             return Ladder{to_vector(levels),       to_vector(ratios), discount, depth,
                           twist.value_or(Twist{}), patience};
           }),
           "levels"_a, "ratios"_a = Array<>(0), "discount"_a = 0.0, "depth"_a = 1,
           "twist"_a = py::none(), "patience"_a = kInf);

  py::class_<LongRun>(module, "LongRun")
      .def(py::init([](const Array<>& starts, std::size_t bundle, std::size_t chains,
                       std::uint64_t burn_in, std::uint64_t length) {
        require(starts.size() > 0 && bundle > 0 && chains > 0 && length > 0,
                "a long run must not be empty");
        return LongRun{to_vector(starts), bundle, chains, burn_in, length};
      }));
  py::enum_<Mode>(module, "Mode")
      .value("climb", Mode::kClimb)
      .value("scout", Mode::kScout)
      .value("dwell", Mode::kDwell);
}

void require_fits(const LongRun& run, const Chain& chain) {
  require(run.bundle * run.chains <= chain.width && run.starts.size() % chain.dim == 0,
          "the long run does not fit the chain's block");
}

// The steps that a pilot takes one at a time.
void register_pilot_steps(py::module_& module) {
  using Release = py::call_guard<py::gil_scoped_release>;
  module.def(
      "run_stage",
      [](const FirstPassage& problem, const Ladder& ladder, Mode mode, std::size_t rank,
         const Population& from, double paths, const Key& key, std::uint64_t index,
         const Token& token) {
        require(rank < ladder.levels.size() + (mode == Mode::kDwell) &&
                    (ladder.ratios.empty() || rank <= ladder.ratios.size()) &&
                    from.dim == problem.chain.dim && !ladder.twist.log_h,
                "the stage does not fit the ladder or the chain");
        Stream stream(key, index);
        Population to(from.dim);
        const StageTally tally =
            Stage(problem, ladder, stream, token).run(mode, rank, from, paths, to);
        return std::make_tuple(std::move(to), tally.steps, tally.events);
      },
      Release());
  module.def(
      "collect_exits",
      [](const FirstPassage& problem, const LongRun& run, std::size_t capacity, const Key& key,
         std::uint64_t index, const Token& token) {
        require_fits(run, problem.chain);
        Stream stream(key, index);
        return std::move(collect_exits(problem, run, capacity, stream, token).front().exits);
      },
      Release());
  module.def(
      "trace", [](const Chain& chain, const Array<>& states, const Array<std::uint64_t>& gaps,
                  const Key& key, std::uint64_t index, const Token& token) {
        require(static_cast<std::size_t>(states.shape(0)) <= chain.width &&
                    static_cast<std::size_t>(states.shape(1)) == chain.dim,
                "the states do not fit the chain's block");
        Array<> out({gaps.size(), states.shape(0), states.shape(1)});
        {
          py::gil_scoped_release release;
          Stream stream(key, index);
          trace(chain, to_vector(states), to_vector(gaps), stream, token, out.mutable_data());
        }
        return out;
      });
}

Array<> as_states(const std::vector<double>& states, std::size_t dim) {
  return Array<>({states.size() / dim, dim}, states.data());
}

py::list draw_split_paths(const SplittingKernel& kernel, const Key& key, std::uint64_t index,
                          const Token& token) {
  std::vector<SplittingKernel::Drawn> drawn;
  {
    py::gil_scoped_release release;
    Stream stream(key, index);
    drawn = kernel.draw_paths(stream, token);
  }
  py::list paths;
  for (const auto& [states, log_weight] : drawn) {
    paths.append(py::make_tuple(as_states(states, kernel.dim()), log_weight));
  }
  return paths;
}

Array<> survey_states(const SplittingKernel& kernel, std::size_t count, const Key& key,
                      std::uint64_t index, const Token& token) {
  require(count > 0, "a survey needs a count");
  std::vector<double> states;
  {
    py::gil_scoped_release release;
    Stream stream(key, index);
    states = kernel.survey(count, stream, token);
  }
  return as_states(states, kernel.dim());
}

}  // namespace

void register_splitting(py::module_& module) {
  register_population(module);
  register_settings(module);
  register_pilot_steps(module);

  py::class_<OccupancyKernel, Kernel>(module, "OccupancyKernel")
      .def(py::init([](const FirstPassage& problem, const LongRun& run, const Array<>& thresholds) {
        require_fits(run, problem.chain);
        return OccupancyKernel(problem, run, to_vector(thresholds));
      }));
  const auto splitting = [](const FirstPassage& problem, SplittingKernel::Origin origin,
                            const Ladder& ladder, const Array<>& log_weights, const Array<>& limits,
                            const Array<>& thresholds) {
    require(!ladder.twist.proposal || ladder.twist.proposal->fits(problem.chain),
            "the twist does not fit the chain's noise");
    return SplittingKernel(problem, std::move(origin), ladder,
                           {to_vector(log_weights), to_vector(limits)}, to_vector(thresholds));
  };
  py::class_<SplittingKernel, Kernel>(module, "SplittingKernel")
      .def(py::init([=](const FirstPassage& problem, const Population& start, const Ladder& ladder,
                        const Array<>& log_weights, const Array<>& limits,
                        const Array<>& thresholds) {
        require(start.dim == problem.chain.dim, "the start does not fit the chain");
        return splitting(problem, start, ladder, log_weights, limits, thresholds);
      }))
      .def(py::init([=](const FirstPassage& problem, const LongRun& run, const Ladder& ladder,
                        const Array<>& log_weights, const Array<>& limits,
                        const Array<>& thresholds) {
        require_fits(run, problem.chain);
        return splitting(problem, run, ladder, log_weights, limits, thresholds);
      }))
      .def("draw_paths", draw_split_paths)
      .def("survey", survey_states);
}

}  // namespace rarefit::bindings
