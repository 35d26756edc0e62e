#include <algorithm>
#include <tuple>

#include "bindings/bindings.hpp"
#include "subset/failure.hpp"
#include "subset/path_margin.hpp"
#include "subset/sweeps.hpp"

namespace rarefit::bindings {
namespace {

using subset::Evaluator;
using subset::LimitState;

void require_points(const Values& points, std::size_t dim) {
  require(points.size() % dim == 0, "each point needs a score for every dimension");
}

std::shared_ptr<subset::Inputs> inputs_of(const py::list& splines,
                                          std::vector<subset::Marginal> marginals, std::size_t dim,
                                          Counts starts, const Counts& columns,
                                          const Values& coefficients, std::int64_t divisor) {
  std::vector<subset::Spline> tables;
  for (const py::handle spline : splines) tables.push_back(spline.cast<subset::Spline>());
  subset::Copula copula{dim, std::move(starts), {}, divisor};
  for (std::size_t t = 0; t < columns.size(); ++t) {
    copula.terms.push_back({columns[t], coefficients.at(t)});
  }
  return std::make_shared<subset::Inputs>(std::move(tables), std::move(marginals),
                                          std::move(copula));
}

template <void (subset::Inputs::*map)(const double*, std::size_t, std::size_t, double*) const>
Array<> mapped(const subset::Inputs& inputs, const Values& points) {
  constexpr std::size_t kLanes = 32;
  const std::size_t dim = inputs.dim(), size = inputs.size(), count = points.size() / dim;
  require_points(points, dim);
  Array<> result({count, size});
  double* out = result.mutable_data();
  Rows u(dim, kLanes), x(size + 1, kLanes);
  for (std::size_t first = 0; first < count; first += kLanes) {
    const std::size_t lanes = std::min(kLanes, count - first);
    for (std::size_t i = 0; i < lanes; ++i) {
      for (std::size_t j = 0; j < dim; ++j) u[j * kLanes + i] = points[(first + i) * dim + j];
    }
    (inputs.*map)(u.data(), lanes, kLanes, x.data());
    for (std::size_t i = 0; i < lanes; ++i) {
      for (std::size_t j = 0; j < size; ++j) *out++ = x[j * kLanes + i];
    }
  }
  return result;
}

LimitState weighted(LimitState limit, Function members, Values weights) {
  require(members && members->rows() == weights.size(), "each member needs a weight");
  limit.function = std::move(members), limit.weights = std::move(weights);
  return limit;
}

Values margins_at(const LimitState& limit, const Values& points, const Token& token) {
  require_points(points, limit.inputs->dim());
  py::gil_scoped_release release;
  return Evaluator(limit, token)(points);
}

Values margins_edited(const LimitState& limit, const Values& bases, const Counts& which,
                      const Counts& coordinates, const Values& values, const Token& token) {
  py::gil_scoped_release release;
  Evaluator evaluate(limit, token);
  return subset::edited_margins(evaluate, bases, which, coordinates, values);
}

auto walk_from(Stream& stream, const Token& token, const LimitState& limit, Values points,
               Values margins, std::array<double, 3> rung, std::size_t length, std::size_t gap) {
  require(points.size() == margins.size() * limit.inputs->dim(), "each point needs a margin");
  Evaluator evaluate(limit, token);
  const subset::Sample starts{std::move(points), std::move(margins), {}};
  auto [seen, accepted] =
      subset::walk(evaluate, stream, starts, {rung[0], rung[1], rung[2]}, length, gap);
  return std::tuple(std::move(seen.points), std::move(seen.margins), accepted);
}

auto sweep_from(Stream& stream, const Token& token, const LimitState& limit, Values points,
                std::size_t noise_dim, bool random_scan) {
  require_points(points, limit.inputs->dim());
  require(noise_dim > 0 && limit.inputs->dim() % noise_dim == 0, "steps must be whole");
  Evaluator evaluate(limit, token);
  subset::sweep_scores(evaluate, stream, points, noise_dim, random_scan);
  return std::pair(std::move(points), evaluate.count);
}

auto weigh_points(Stream& stream, const Token& token, const subset::NormalMixture& mixture,
                  const Values& points) {
  require_points(points, mixture.dim());
  return subset::weigh(mixture, points, token, &stream.scalar);
}

auto draw_failures(Stream& stream, const Token& token, const subset::FailureKernel& kernel) {
  subset::Sample kept;
  Values logs(kernel.n_logs()), counts(kernel.n_counts());
  kernel.replicate(stream, token, logs.data(), counts.data(), &kept);
  return std::tuple(std::move(kept.points), std::move(kept.margins), std::move(kept.log_weights),
                    counts[0]);
}

}  // namespace

void register_subset(py::module_& module) {
  module.attr("undefined_margin") = subset::kUndefined;
  py::class_<subset::Spline>(module, "Spline")
      .def(py::init<Values, std::vector<subset::Spline::Piece>, bool>());
  py::class_<subset::Inputs, std::shared_ptr<subset::Inputs>>(module, "Inputs")
      .def(py::init(&inputs_of))
      .def("scores", mapped<&subset::Inputs::to_scores>)
      .def("values", mapped<&subset::Inputs::to_values>);
  py::class_<LimitState>(module, "LimitState")
      .def(py::init<std::shared_ptr<subset::Inputs>, Function, double, double, std::size_t,
                    std::size_t>())
      .def("weighted", weighted)
      .def("margins", margins_at)
      .def("edited", margins_edited)
      .def("walk", streamed(walk_from))
      .def("sweep", streamed(sweep_from));
  py::class_<subset::NormalMixture>(module, "NormalMixture")
      .def(py::init<std::size_t, Values, Counts, Counts, Values, Values>())
      .def("weigh", streamed(weigh_points));
  py::class_<subset::Ladder>(module, "Rungs")
      .def(py::init<std::vector<subset::Rung>, std::size_t, std::size_t, std::size_t>());
  py::class_<subset::FailureKernel, Kernel>(module, "FailureKernel")
      .def(py::init<LimitState, LimitState, std::optional<subset::NormalMixture>, std::size_t,
                    double, subset::Ladder, subset::Ladder, double>())
      .def("draw", streamed(draw_failures));
  module.def("path_margin", [](const FirstPassage& problem, Values start) -> Function {
    require(start.size() == problem.chain.dim && problem.chain.noise_dim > 0,
            "a path needs a start, and noise");
    return std::make_shared<subset::PathMargin>(problem, std::move(start));
  });
}

}  // namespace rarefit::bindings
