#include "bindings/bindings.hpp"
#include "finite/doob.hpp"
#include "finite/elimination.hpp"
#include "finite/recursions.hpp"

namespace rarefit::bindings {

void register_finite(py::module_& module) {
  const auto released = py::call_guard<py::gil_scoped_release>();
  using Matrix = std::shared_ptr<SparseMatrix>;

  py::class_<SparseMatrix, Matrix>(module, "SparseMatrix")
      .def(py::init([](std::vector<std::int64_t> starts, std::vector<std::int32_t> columns,
                       const Values& entries, bool logs) {
        require(!starts.empty() && starts.back() == std::int64_t(columns.size()) &&
                    entries.size() == columns.size(),
                "a matrix needs an entry for each column");
        return SparseMatrix{std::move(starts), std::move(columns),
                            logs ? from_logs(entries) : Wides(entries.begin(), entries.end())};
      }));

  py::class_<Elimination>(module, "Elimination")
      .def_static("of", &Elimination::of, released)
      .def_property_readonly("work", &Elimination::work)
      .def("solve", &Elimination::solve, released);
  module.def("recur", &recur, released);
  module.def("uniformised", &uniformised, released);
  module.def("sum_law", &sum_law, released);

  py::class_<DoobKernel, Kernel>(module, "DoobKernel")
      .def(py::init([](Matrix origins, Matrix moves, Values steps_left, const Values& log_h,
                       double horizon, double log_certain, Values scores, Values levels,
                       std::size_t paths) {
        require(scores.size() == moves->size() && log_h.size() == steps_left.size() * scores.size(),
                "each state needs a score, and h in each slice");
        return DoobKernel(DoobKernel::Settings{
            std::move(origins), std::move(moves), Slices(std::move(steps_left)), from_logs(log_h),
            horizon, Wide::from_log(log_certain), std::move(scores), std::move(levels), paths});
      }))
      .def("draw_path", streamed(+[](Stream& stream, const Token& token, const DoobKernel& kernel) {
             return kernel.draw_path(stream, token);
           }));
}

}  // namespace rarefit::bindings
