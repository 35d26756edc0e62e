#include <algorithm>

#include "bindings/bindings.hpp"
#include "sums/big_jump.hpp"
#include "sums/gibbs.hpp"

namespace rarefit::bindings {
namespace {

template <void (TailLaw::*convert)(double*, std::size_t) const>
Array<> converted(const TailLaw& law, const Array<>& given) {
  const auto size = static_cast<std::size_t>(given.size());
  std::vector<double> values(simd::padded(size));
  std::copy_n(given.data(), size, values.data());
  (law.*convert)(values.data(), size);
  return Array<>(std::vector<py::ssize_t>(given.shape(), given.shape() + given.ndim()),
                 values.data());
}

void register_law(py::module_& module) {
  py::enum_<TailLaw::Family>(module, "Family")
      .value("pareto", TailLaw::Family::kPareto)
      .value("weibull", TailLaw::Family::kWeibull)
      .value("lognormal", TailLaw::Family::kLognormal);
  py::class_<TailLaw>(module, "TailLaw")
      .def(py::init<TailLaw::Family, double, double, double>())
      .def(py::init([](const Array<>& knots, const Array<>& hazards, const Array<>& bends) {
        return TailLaw(to_vector(knots), to_vector(hazards), to_vector(bends));
      }))
      .def("steps", converted<&TailLaw::to_steps>)
      .def("hazards", converted<&TailLaw::to_hazards>);
}

void register_big_jump(py::module_& module) {
  py::class_<Side>(module, "Side")
      .def(py::init([](const TailLaw& law, double threshold, const Array<>& edges,
                       const Array<>& values, const Array<>& thetas,
                       const std::vector<std::pair<std::size_t, Array<>>>& bands,
                       const Array<>& strata) {
        Side side{law,
                  threshold,
                  {to_vector(edges), to_vector(values), to_vector(thetas)},
                  {},
                  to_rows<Stratum>(strata)};
        for (const auto& [first, log_weights] : bands) {
          require(first >= 2, "a band's counts must be at least 2");
          side.bands.emplace_back(log_weights.data(), log_weights.size(), first);
        }
        return side;
      }));
  py::class_<BigJumpKernel, Kernel>(module, "BigJumpKernel")
      .def(py::init<std::vector<Side>, double>())
      .def("record", [](const BigJumpKernel& kernel, double log_rate, const Key& key,
                        std::uint64_t index, const Token& token) {
        JumpRecord record{log_rate, {}, {}, {}, {}};
        {
          py::gil_scoped_release release;
          Stream stream(key, index);
          double counts[2];
          kernel.replicate(stream, token, counts, &record);
        }
        return py::make_tuple(to_array(record.log_terms), to_array(record.hazards),
                              to_array(record.steps), to_array(record.counts));
      });
}

void register_gibbs(py::module_& module) {
  py::class_<GibbsTarget>(module, "GibbsTarget")
      .def(py::init([](const TailLaw& law, double threshold, std::size_t least,
                       const Array<>& hazards, const Array<>& log_biased, bool random_scan) {
        require(least >= 1 && hazards.size() == log_biased.size(), "each count needs both weights");
        const Alias biased(log_biased.data(), log_biased.size(), least);
        return GibbsTarget{law, threshold, least, to_vector(hazards), biased, random_scan};
      }))
      .def("sweep", [](const GibbsTarget& target, const Array<>& first_steps,
                       const Array<std::uint64_t>& first_counts, std::uint64_t sweeps,
                       const Key& key, std::uint64_t index, const Token& token) {
        auto steps = to_vector(first_steps);
        auto counts = to_vector(first_counts);
        {
          py::gil_scoped_release release;
          Stream stream(key, index);
          sweep_paths(target, sweeps, stream, token, steps, counts);
        }
        return py::make_tuple(to_array(steps), to_array(counts));
      });
  py::class_<GibbsKernel, Kernel>(module, "GibbsKernel")
      .def(py::init<GibbsTarget, bool, double, double, std::uint64_t, std::size_t>());
}

}  // namespace

void register_heavy(py::module_& module) {
  register_law(module);
  register_big_jump(module);
  register_gibbs(module);
}

}  // namespace rarefit::bindings
