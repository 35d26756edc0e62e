#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <cstring>
#include <type_traits>
#include <utility>
#include <vector>

#include "model/block.hpp"

namespace rarefit::bindings {

namespace py = pybind11;
using namespace pybind11::literals;

template <class T = double>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;
using Values = std::vector<double>;
using Counts = std::vector<std::uint64_t>;

template <class Derived, class Base>
using Shared = py::class_<Derived, Base, std::shared_ptr<Derived>>;

inline void require(bool holds, const char* message) {
  if (!holds) throw py::value_error(message);
}

// A vector of numbers crosses as an array, read flat; one of structs of doubles, as an array's
// rows.
template <class T>
struct VectorCaster {
  using Number = std::conditional_t<std::is_arithmetic_v<T>, T, double>;
  static constexpr std::size_t kRow = sizeof(T) / sizeof(Number);
  PYBIND11_TYPE_CASTER(std::vector<T>, py::detail::const_name("ndarray"));

  bool load(py::handle given, bool) {
    const auto array = Array<Number>::ensure(given);
    if (!array || (kRow > 1 && (array.ndim() != 2 || array.shape(1) != kRow))) return false;
    value.resize(array.size() / kRow);
    if (!value.empty()) std::memcpy(static_cast<void*>(value.data()), array.data(), array.nbytes());
    return true;
  }
  static py::handle cast(const std::vector<T>& values, py::return_value_policy, py::handle) {
    std::vector<std::size_t> shape{values.size()};
    if (kRow > 1) shape.push_back(kRow);
    return Array<Number>(shape, reinterpret_cast<const Number*>(values.data())).release();
  }
};

// Runs without the GIL. Python passes the arguments, and then a key, a stream's number and a token.
template <class Result, class... Args>
auto streamed(Result (*work)(Stream&, const Token&, Args...)) {
  return [work](Args... args, const Key& key, std::uint64_t index, const Token& token) {
    py::gil_scoped_release release;
    Stream stream(key, index);
    return work(stream, token, std::forward<Args>(args)...);
  };
}

void register_random(py::module_& module);
void register_model(py::module_& module);
void register_program(py::module_& module);
void register_twist(py::module_& module);
void register_learning(py::module_& module);
void register_splitting(py::module_& module);
void register_finite(py::module_& module);
void register_jumps(py::module_& module);
void register_sums(py::module_& module);
void register_heavy(py::module_& module);
void register_subset(py::module_& module);
void register_regression(py::module_& module);
void register_samplers(py::module_& module);
void register_smc(py::module_& module);

}  // namespace rarefit::bindings

template <class T>
struct pybind11::detail::type_caster<std::vector<T>>
    : std::conditional_t<std::is_trivially_copyable_v<T>, rarefit::bindings::VectorCaster<T>,
                         list_caster<std::vector<T>, T>> {};
