#include "bindings/bindings.hpp"
#include "twist/committors.hpp"
#include "twist/one_variable.hpp"
#include "twist/proposals.hpp"

namespace rarefit::bindings {

void register_twist(py::module_& module) {
  py::class_<Splines>(module, "Splines")
      .def(py::init([](const Array<>& weights, const Array<>& offsets, std::size_t knots) {
        require(weights.ndim() == 2 && weights.shape(0) == offsets.size() && knots >= 2,
                "a basis needs an offset for each direction, and two knots");
        const auto dim = static_cast<std::size_t>(weights.shape(1));
        return Splines{dim, knots, to_vector(weights), to_vector(offsets)};
      }));
  py::class_<Proposal, std::shared_ptr<Proposal>>(module, "Proposal").def(py::init<>());
  Shared<ShiftedNoise, Proposal>(module, "ShiftedNoise")
      .def(py::init([](const Array<>& left, const Array<>& means, const Array<>& scales,
                       const Splines& basis, const Array<>& lines) {
        return ShiftedNoise(to_vector(left), to_vector(means), to_vector(scales), basis,
                            to_vector(lines));
      }));
  Shared<CellNoise, Proposal>(module, "CellNoise")
      .def(py::init([](const Array<>& left, const Splines& basis, const Array<>& edges,
                       const Array<>& masses) {
        return CellNoise(to_vector(left), basis, to_vector(edges), to_vector(masses));
      }));
  Shared<TiltedRows, Proposal>(module, "TiltedRows")
      .def(py::init([](const Array<>& left, const Array<std::int64_t>& starts,
                       const Array<>& columns, const Array<>& plain, const Array<>& log_ratios) {
        return TiltedRows(to_vector(left), to_vector(starts), to_vector(columns), to_vector(plain),
                          to_vector(log_ratios));
      }));
  py::class_<ScoreCells>(module, "ScoreCells")
      .def(py::init([](double first, double per_cell, std::size_t size) {
        require(std::isfinite(first) && per_cell > 0 && size > 0, "cells need a width");
        return ScoreCells{first, per_cell, size};
      }));
  Shared<ScoreShift, Proposal>(module, "ScoreShift")
      .def(py::init([](ScoreCells cells, std::vector<std::size_t> noises, const Array<>& shifts,
                       bool turning, const Array<>& rungs) {
        return ScoreShift(cells, std::move(noises), to_vector(shifts), turning, to_vector(rungs));
      }))
      .def_readonly_static("rung", &ScoreShift::kRung)
      .def_readonly_static("max_rungs", &ScoreShift::kMaxRungs);

  py::class_<Committor, std::shared_ptr<Committor>>(module, "Committor");
  Shared<TiltedCommittor, Committor>(module, "TiltedCommittor")
      .def(py::init([](const Array<>& left, const Splines& basis, double theta,
                       const Array<>& log_h, const Array<>& means, const Array<>& variances) {
        return TiltedCommittor(to_vector(left), basis, theta, to_vector(log_h), to_vector(means),
                               to_vector(variances));
      }));
  using Span = std::pair<double, double>;
  Shared<TableCommittor, Committor>(module, "TableCommittor")
      .def(py::init([](const Array<>& left, Span states, Span needs, const Array<float>& logs) {
        require(logs.ndim() == 3, "a table needs three axes");
        const auto size = [&](int axis) { return static_cast<std::size_t>(logs.shape(axis)); };
        return TableCommittor(to_vector(left), {states.first, states.second, size(1)},
                              {needs.first, needs.second, size(2)}, to_vector(logs));
      }));
  Shared<ScoreCommittor, Committor>(module, "ScoreCommittor")
      .def(py::init([](ScoreCells cells, const Array<>& log_h) {
        return ScoreCommittor(cells, to_vector(log_h));
      }));

  py::class_<Twist>(module, "Twist")
      .def(py::init<std::shared_ptr<Proposal>, std::shared_ptr<Committor>>(), py::arg().none(false),
           py::arg());
}

}  // namespace rarefit::bindings
