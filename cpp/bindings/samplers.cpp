#include "bindings/bindings.hpp"
#include "samplers/exact_diffusion.hpp"
#include "samplers/logistic.hpp"
#include "samplers/rebirth.hpp"
#include "samplers/rescale.hpp"

namespace rarefit::bindings {
namespace {

// The values at the times, a row for each path; and each path's skeleton, if those are wanted.
py::tuple exact_paths(const Function& drift, const Function& derivative, std::size_t stride,
                      double lo, double hi, double x0, const Array<>& times, std::size_t count,
                      bool keep, const Key& key, std::uint64_t index, const Token& token) {
  const std::size_t size = static_cast<std::size_t>(times.size());
  Array<> values({count, size});
  std::vector<std::vector<double>> skeletons(keep ? count : 0, {0, x0});
  double* out = values.mutable_data();
  {
    py::gil_scoped_release release;
    Stream stream(key, index);
    ExactDiffusion diffusion(drift, derivative, stride, lo, hi, stream, token);
    for (std::size_t i = 0; i < count; ++i) {
      double x = x0, time = 0;
      for (const double* next = times.data(); next < times.data() + size; time = *next++) {
        *out++ = x = diffusion.advance(x, time, *next, keep ? &skeletons[i] : nullptr);
      }
    }
  }
  py::list kept;
  for (const auto& skeleton : skeletons) kept.append(to_array(skeleton));
  return py::make_tuple(values, kept);
}

void register_rates(py::module_& module) {
  py::class_<Tape>(module, "Tape")
      .def(py::init(
          [](const Array<>& rows, std::size_t dim) { return Tape(to_rows<Tape::Row>(rows), dim); }))
      .def("at",
           [](const Tape& tape, const Array<>& z) {
             require(static_cast<std::size_t>(z.size()) == tape.dim(), "z does not fit the tape");
             std::vector<double> results(tape.size());
             tape.at(z.data(), results.data());
             return to_array(results);
           })
      .def("over", [](const Tape& tape, const Array<>& z, double half_width) {
        require(static_cast<std::size_t>(z.size()) == tape.dim(), "z does not fit the tape");
        std::vector<Interval> results(tape.size());
        const Interval last = tape.over(z.data(), half_width, results.data());
        return std::pair(last.lo, last.hi);
      });
  py::class_<Rate>(module, "Rate");
  py::class_<TapeRate, Rate>(module, "TapeRate").def(py::init<Tape>());
  py::class_<FunctionRate, Rate>(module, "FunctionRate")
      .def(py::init([](Function gradient, Function laplacian, Function bound, double lo, double hi,
                       std::size_t stride, const Array<>& centre, double scale, bool sinh) {
        return FunctionRate(gradient, laplacian, bound, {lo, hi}, stride, to_vector(centre), scale,
                            sinh);
      }));
  py::class_<LogisticRate, Rate>(module, "LogisticRate")
      .def(py::init([](const Array<>& x, const Array<>& cumulative, const Array<>& mode,
                       const Array<>& factor, double reach, bool subsample) {
             require(x.ndim() == 2 && x.shape(0) > 0 && cumulative.size() == x.shape(0) &&
                         factor.size() == mode.size() * mode.size() &&
                         (mode.size() == x.shape(1) || mode.size() == x.shape(1) + 1),
                     "the data, the weights and the mode do not fit");
             const auto size = [&](int axis) { return static_cast<std::size_t>(x.shape(axis)); };
             return LogisticRate({x.data(), size(0), size(1), mode.size() > x.shape(1),
                                  to_vector(mode), to_vector(factor), cumulative.data(), reach,
                                  subsample});
           }),
           "x"_a.noconvert(), "cumulative"_a.noconvert(), "mode"_a, "factor"_a, "reach"_a,
           "subsample"_a, py::keep_alive<1, 2>(), py::keep_alive<1, 3>());
}

void register_chains(py::module_& module) {
  py::exception<RateFault>(module, "RateFault");
  py::class_<Rescale>(module, "Rescale")
      .def(py::init<const Rate&, std::vector<double>, double, double, const Key&, std::uint64_t>(),
           py::keep_alive<1, 2>())
      .def("advance",
           [](Rescale& chain, std::size_t count, std::size_t gap, const Token& token) {
             Array<> points({count, chain.rate().dim});
             double* out = points.mutable_data();
             try {
               py::gil_scoped_release release;
               chain.advance(count, gap, token, out);
             } catch (const RateFault& fault) {
               const py::object kind = py::module_::import("rarefit._core").attr("RateFault");
               py::set_error(kind,
                             kind(to_array(fault.z), fault.rate, fault.bound.lo, fault.bound.hi));
               throw py::error_already_set();
             }
             return points;
           })
      .def_property_readonly("work", [](const Rescale& chain) {
        return to_array(
            std::vector{chain.moves, chain.rate().rows_read, chain.kills, chain.branches});
      });
  py::class_<Rebirth>(module, "Rebirth")
      .def(py::init([](const AdditiveFunctional& problem, std::size_t lanes, double recency,
                       std::size_t n_states, const Key& key, std::uint64_t index) {
        require(lanes > 0 && lanes <= problem.chain.width,
                "the lanes do not fit the chain's block");
        return Rebirth(problem, lanes, recency, n_states, key, index);
      }))
      .def("advance",
           [](Rebirth& chain, std::size_t count, std::size_t gap, const Token& token) {
             Array<> states({count, chain.lanes(), chain.dim()});
             double* out = states.mutable_data();
             {
               py::gil_scoped_release release;
               chain.advance(count, gap, token, out);
             }
             return states;
           })
      .def_readonly("exits", &Rebirth::exits)
      .def_property_readonly("visits", [](const Rebirth& chain) { return to_array(chain.visits); });
}

}  // namespace

void register_samplers(py::module_& module) {
  register_rates(module);
  register_chains(module);
  module.def("exact_paths", exact_paths);
}

}  // namespace rarefit::bindings
