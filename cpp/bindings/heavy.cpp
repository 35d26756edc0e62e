#include <algorithm>
#include <tuple>

#include "bindings/bindings.hpp"
#include "sums/big_jump.hpp"
#include "sums/gibbs.hpp"

namespace rarefit::bindings {
namespace {

template <void (TailLaw::*convert)(double*, std::size_t) const>
Array<> converted(const TailLaw& law, const Array<>& given) {
  const auto size = static_cast<std::size_t>(given.size());
  Values values(simd::padded(size));
  std::copy_n(given.data(), size, values.data());
  (law.*convert)(values.data(), size);
  return Array<>(std::vector<py::ssize_t>(given.shape(), given.shape() + given.ndim()),
                 values.data());
}

Side side(const TailLaw& law, double threshold, Values edges, Values values, Values thetas,
          const std::vector<std::pair<std::size_t, Values>>& bands, std::vector<Stratum> strata) {
  Side side{law, threshold, {edges, values, thetas}, {}, std::move(strata)};
  for (const auto& [first, log_weights] : bands) {
    require(first >= 2, "a band's counts must be at least 2");
    side.bands.emplace_back(log_weights.data(), log_weights.size(), first);
  }
  return side;
}

auto record_jumps(Stream& stream, const Token& token, const BigJumpKernel& kernel,
                  double log_rate) {
  JumpRecord record{log_rate, {}, {}, {}, {}};
  double counts[2];
  kernel.replicate(stream, token, counts, &record);
  return std::tuple(record.log_terms, record.hazards, record.steps, record.counts);
}

auto sweep(Stream& stream, const Token& token, const GibbsTarget& target, Values steps,
           Counts counts, std::uint64_t sweeps) {
  sweep_paths(target, sweeps, stream, token, steps, counts);
  return std::pair(std::move(steps), std::move(counts));
}

}  // namespace

void register_heavy(py::module_& module) {
  py::enum_<TailLaw::Family>(module, "Family")
      .value("pareto", TailLaw::Family::kPareto)
      .value("weibull", TailLaw::Family::kWeibull)
      .value("lognormal", TailLaw::Family::kLognormal);
  py::class_<TailLaw>(module, "TailLaw")
      .def(py::init<TailLaw::Family, double, double, double>())
      .def(py::init<Values, Values, Values>())
      .def("steps", converted<&TailLaw::to_steps>)
      .def("hazards", converted<&TailLaw::to_hazards>);
  py::class_<Side>(module, "Side").def(py::init(&side));
  py::class_<BigJumpKernel, Kernel>(module, "BigJumpKernel")
      .def(py::init<std::vector<Side>, double>())
      .def("record", streamed(record_jumps));
  py::class_<GibbsTarget>(module, "GibbsTarget")
      .def(py::init([](const TailLaw& law, double threshold, std::size_t least, Values hazards,
                       const Values& log_biased, bool random_scan) {
        require(least >= 1 && hazards.size() == log_biased.size(), "each count needs both weights");
        const Alias biased(log_biased.data(), log_biased.size(), least);
        return GibbsTarget{law, threshold, least, std::move(hazards), biased, random_scan};
      }))
      .def("sweep", streamed(sweep));
  py::class_<GibbsKernel, Kernel>(module, "GibbsKernel")
      .def(py::init<GibbsTarget, bool, double, double, std::uint64_t, std::size_t>());
}

}  // namespace rarefit::bindings
