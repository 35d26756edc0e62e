#include "bindings/bindings.hpp"
#include "twist/committors.hpp"
#include "twist/proposals.hpp"

namespace rarefit::bindings {

void register_twist(py::module_& module) {
  py::class_<Splines>(module, "Splines")
      .def(py::init([](const Array<>& weights, Values offsets, std::size_t knots) {
        require(
            weights.ndim() == 2 && weights.shape(0) == py::ssize_t(offsets.size()) && knots >= 2,
            "a basis needs an offset for each direction, and two knots");
        const auto dim = static_cast<std::size_t>(weights.shape(1));
        return Splines{dim, knots, Values(weights.data(), weights.data() + weights.size()),
                       offsets};
      }));
  py::class_<Proposal, std::shared_ptr<Proposal>>(module, "Proposal").def(py::init<>());
  Shared<ShiftedNoise, Proposal>(module, "ShiftedNoise")
      .def(py::init<Values, Values, Values, Splines, Values>());
  Shared<CellNoise, Proposal>(module, "CellNoise").def(py::init<Values, Splines, Values, Values>());
  Shared<TiltedRows, Proposal>(module, "TiltedRows")
      .def(py::init<Values, std::vector<std::int64_t>, Values, Values, Values>());

  py::class_<Committor, std::shared_ptr<Committor>>(module, "Committor");
  Shared<TiltedCommittor, Committor>(module, "TiltedCommittor")
      .def(py::init<Values, Splines, double, Values, Values, Values>());
  using Span = std::pair<double, double>;
  Shared<TableCommittor, Committor>(module, "TableCommittor")
      .def(py::init([](Values left, Span states, Span needs, const Array<float>& logs) {
        require(logs.ndim() == 3, "a table needs three axes");
        const auto size = [&](int axis) { return static_cast<std::size_t>(logs.shape(axis)); };
        return TableCommittor(left, {states.first, states.second, size(1)},
                              {needs.first, needs.second, size(2)},
                              {logs.data(), logs.data() + logs.size()});
      }));

  py::class_<Twist>(module, "Twist")
      .def(py::init<std::shared_ptr<Proposal>, std::shared_ptr<Committor>>(), py::arg().none(false),
           py::arg());
}

}  // namespace rarefit::bindings
