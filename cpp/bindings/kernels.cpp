#include <algorithm>
#include <exception>

#include "bindings/bindings.hpp"
#include "kernels/chain_sum.hpp"
#include "kernels/splitting.hpp"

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
  add("ages", &Member::age);
  add("parents", &Member::parent);
  add("carried", &Member::carried);
}

void register_settings(py::module_& module) {
  py::class_<Course>(module, "Course")
      .def(py::init<Chain, Function, double, Function, Function, double, bool, double>(), "chain"_a,
           "observable"_a, "target"_a, "importance"_a, "stopper"_a, "stop"_a, "predicate"_a,
           "horizon"_a)
      .def_property_readonly("goal", &Course::goal);
  py::class_<Ladder>(module, "Ladder")
      .def(py::init([](const Array<>& levels, const Array<>& ratios, double discount,
                       std::size_t depth) {
             require(levels.size() > 0 && depth > 0,
                     "a ladder needs the start's score, and a depth");
             return Ladder{to_vector(levels), to_vector(ratios), discount, depth};
           }),
           "levels"_a, "ratios"_a = Array<>(0), "discount"_a = 0.0, "depth"_a = 1);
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
      [](const Course& course, const Ladder& ladder, Mode mode, std::size_t rank,
         const Population& from, double paths, const Key& key, std::uint64_t index,
         const Token& token) {
        require(rank < ladder.levels.size() + (mode == Mode::kDwell) &&
                    (ladder.ratios.empty() || rank <= ladder.ratios.size()) &&
                    from.dim == course.chain.dim,
                "the stage does not fit the ladder or the chain");
        Stream stream(key, index);
        Population to(from.dim);
        const StageTally tally =
            Stage(course, ladder, stream, token).run(mode, rank, from, paths, to);
        return std::make_tuple(std::move(to), tally.steps, tally.events);
      },
      Release());
  module.def(
      "collect_exits",
      [](const Course& course, const LongRun& run, std::size_t capacity, const Key& key,
         std::uint64_t index, const Token& token) {
        require_fits(run, course.chain);
        Stream stream(key, index);
        return std::move(collect_exits(course, run, capacity, stream, token).front().exits);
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
  module.def("sum_along", [](const Chain& chain, const Array<>& x0, const Function& of,
                             const Array<std::uint64_t>& counts, const Key& key,
                             std::uint64_t index, const Token& token) {
    require(static_cast<std::size_t>(x0.size()) == chain.dim, "x0 does not fit the chain");
    Array<> sums({static_cast<std::size_t>(counts.size()), of ? of->rows() : 1});
    {
      py::gil_scoped_release release;
      Stream stream(key, index);
      sum_along(chain, to_vector(x0), of, to_vector(counts), stream, token, sums.mutable_data());
    }
    return sums;
  });
}

// Returns the complete rows. An exception that strikes after some of them waits for the next call,
// which starts at the same bundle and meets it again, so no finished work is lost.
py::tuple run_replicates(const Kernel& kernel, const Key& key, std::uint64_t first,
                         std::size_t count, const Token& token) {
  const std::size_t rows = count * kernel.bundle();
  std::vector<double> logs(rows * kernel.n_logs()), counts(rows * kernel.n_counts());
  std::size_t done = 0;
  try {
    py::gil_scoped_release release;
    kernel.run(key, first, count, token, logs.data(), counts.data(), done);
  } catch (const Cancelled&) {
  } catch (const std::exception&) {
    if (done == 0) throw;
  }
  done *= kernel.bundle();
  return py::make_tuple(Array<>({done, kernel.n_logs()}, logs.data()),
                        Array<>({done, kernel.n_counts()}, counts.data()));
}

}  // namespace

void register_kernels(py::module_& module) {
  register_population(module);
  register_settings(module);
  register_pilot_steps(module);

  py::class_<Kernel>(module, "Kernel")
      .def_property_readonly("n_logs", &Kernel::n_logs)
      .def_property_readonly("n_counts", &Kernel::n_counts)
      .def_property_readonly("bundle", &Kernel::bundle)
      .def("run", run_replicates);
  py::class_<OccupancyKernel, Kernel>(module, "OccupancyKernel")
      .def(py::init([](const Course& course, const LongRun& run) {
        require_fits(run, course.chain);
        return OccupancyKernel(course, run);
      }));
  const auto splitting = [](const Course& course, SplittingKernel::Origin origin,
                            const Ladder& ladder, const Array<>& log_weights,
                            const Array<>& limits) {
    return SplittingKernel(course, std::move(origin), ladder,
                           {to_vector(log_weights), to_vector(limits)});
  };
  py::class_<SplittingKernel, Kernel>(module, "SplittingKernel")
      .def(py::init([=](const Course& course, const Population& start, const Ladder& ladder,
                        const Array<>& log_weights, const Array<>& limits) {
        require(start.dim == course.chain.dim, "the start does not fit the chain");
        return splitting(course, start, ladder, log_weights, limits);
      }))
      .def(py::init([=](const Course& course, const LongRun& run, const Ladder& ladder,
                        const Array<>& log_weights, const Array<>& limits) {
        require_fits(run, course.chain);
        return splitting(course, run, ladder, log_weights, limits);
      }));
}

}  // namespace rarefit::bindings
