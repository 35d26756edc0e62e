#include "bindings/bindings.hpp"
#include "samplers/exact_diffusion.hpp"
#include "samplers/logistic.hpp"
#include "samplers/rebirth.hpp"
#include "samplers/rescale.hpp"

namespace rarefit::bindings {
namespace {

// The values at the times, a row for each path; and each path's skeleton, if those are wanted.
auto exact_paths(Stream& stream, const Token& token, const Function& drift,
                 const Function& derivative, std::size_t stride, double lo, double hi, double x0,
                 const Values& times, std::size_t count, bool keep) {
  Values values;
  std::vector<Values> skeletons(keep ? count : 0, {0, x0});
  ExactDiffusion diffusion(drift, derivative, stride, lo, hi, stream, token);
  for (std::size_t i = 0; i < count; ++i) {
    double x = x0, time = 0;
    for (const double next : times) {
      values.push_back(x = diffusion.advance(x, time, next, keep ? &skeletons[i] : nullptr));
      time = next;
    }
  }
  return std::pair(std::move(values), std::move(skeletons));
}

void register_rates(py::module_& module) {
  py::class_<Tape>(module, "Tape")
      .def(py::init<std::vector<Tape::Row>, std::size_t>())
      .def("at",
           [](const Tape& tape, const Values& z) {
             require(z.size() == tape.dim(), "z does not fit the tape");
             Values results(tape.size());
             tape.at(z.data(), results.data());
             return results;
           })
      .def("over", [](const Tape& tape, const Values& z, double half_width) {
        require(z.size() == tape.dim(), "z does not fit the tape");
        std::vector<Interval> results(tape.size());
        const Interval last = tape.over(z.data(), half_width, results.data());
        return std::pair(last.lo, last.hi);
      });
  py::class_<Rate>(module, "Rate");
  py::class_<TapeRate, Rate>(module, "TapeRate").def(py::init<Tape>());
  py::class_<FunctionRate, Rate>(module, "FunctionRate")
      .def(py::init([](Function gradient, Function laplacian, Function bound, double lo, double hi,
                       std::size_t stride, Values centre, double scale, bool sinh) {
        return FunctionRate(gradient, laplacian, bound, {lo, hi}, stride, centre, scale, sinh);
      }));
  py::class_<LogisticRate, Rate>(module, "LogisticRate")
      .def(py::init<Remainder>(), py::keep_alive<1, 2>());
}

void register_chains(py::module_& module) {
  py::exception<RateFault>(module, "RateFault");
  py::class_<Rescale>(module, "Rescale")
      .def(py::init<const Rate&, Values, double, double, const Key&, std::uint64_t>(),
           py::keep_alive<1, 2>())
      .def("advance",
           [](Rescale& chain, std::size_t count, std::size_t gap, const Token& token) {
             Array<> points({count, chain.rate().dim + chain.weighted});
             double* out = points.mutable_data();
             try {
               py::gil_scoped_release release;
               count = chain.advance(count, gap, token, out);
             } catch (const RateFault& fault) {
               const py::object kind = py::module_::import("rarefit._core").attr("RateFault");
               py::set_error(kind, kind(fault.z, fault.rate, fault.bound.lo, fault.bound.hi));
               throw py::error_already_set();
             }
             return py::object(points[py::slice(0, count, 1)]);
           })
      .def_readwrite("weighted", &Rescale::weighted)
      .def_readwrite("allowance", &Rescale::allowance)
      .def_readonly_static("rows_per_move", &Rescale::kRowsPerMove)
      .def_property_readonly("effort", &Rescale::effort)
      .def_property_readonly("work", [](const Rescale& chain) {
        const double rows = chain.rate().rows_drawn + chain.rate().rows_summed;
        return Values{chain.moves, rows, chain.kills, chain.branches};
      });
  py::class_<Rebirth>(module, "Rebirth")
      .def(py::init([](const AdditiveFunctional& problem, std::size_t lanes, double recency,
                       std::size_t n_states, const Array<>& starts, const Key& key,
                       std::uint64_t index) {
        require(lanes > 0 && lanes <= problem.chain.width,
                "the lanes do not fit the chain's block");
        const Values values(starts.data(), starts.data() + starts.size());
        require(!values.empty() && values.size() % problem.chain.dim == 0,
                "the starts do not fit the chain");
        return Rebirth(problem, lanes, recency, n_states, values, key, index);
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
      .def_readonly("visits", &Rebirth::visits);
}

}  // namespace

void register_samplers(py::module_& module) {
  register_rates(module);
  register_chains(module);
  module.def("exact_paths", streamed(exact_paths));
}

}  // namespace rarefit::bindings
