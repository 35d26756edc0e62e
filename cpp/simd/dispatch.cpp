#include <cstdlib>
#include <stdexcept>
#include <string>
#include <vector>
#include <xsimd/xsimd.hpp>

#include "simd/math.hpp"
#include "simd/ops.hpp"

namespace rarefit::simd {

namespace baseline {  // SSE2 on x86-64, NEON on 64-bit ARM
extern const Ops kOps;
extern const NamedFunction kFunctions[];
}  // namespace baseline
#ifdef RAREFIT_X86
namespace avx2 {
extern const Ops kOps;
extern const NamedFunction kFunctions[];
}  // namespace avx2
namespace avx512 {
extern const Ops kOps;
}
#endif

namespace {

std::vector<const Ops*> detect() {
  std::vector<const Ops*> sets{&baseline::kOps};
#ifdef RAREFIT_X86
  const auto has = xsimd::available_architectures();
  if (has.avx2) sets.push_back(&avx2::kOps);
  // MSVC's /arch:AVX512 may use BW and DQ too. Only the Xeon Phi has F without them.
  if (has.avx512f && has.avx512bw && has.avx512dq) sets.push_back(&avx512::kOps);
#endif
  return sets;
}

const Ops& choose() {
  const char* variable = std::getenv("RAREFIT_ISA");
  const std::string forced = variable ? variable : "";
  const std::vector<const Ops*> sets = detect();
  if (forced.empty()) return *sets.back();
  std::string names;
  for (const Ops* set : sets) {
    if (forced == set->name) return *set;
    names += std::string(names.empty() ? "" : ", ") + set->name;
  }
  throw std::invalid_argument("RAREFIT_ISA=" + forced +
                              " is not an instruction set of this processor. Unset it, or choose "
                              "one of: " +
                              names);
}

}  // namespace

const Ops& ops() {
  static const Ops& chosen = choose();
  return chosen;
}

RowFunction row_function(const char* name) {
  const NamedFunction* entry = baseline::kFunctions;
#ifdef RAREFIT_X86
  if (&ops() != &baseline::kOps) entry = avx2::kFunctions;
#endif
  while (entry->name && std::string(name) != entry->name) ++entry;
  return entry->function;
}

const Ops* available(std::size_t i) {
  static const std::vector<const Ops*> sets = detect();
  return i < sets.size() ? sets[i] : nullptr;
}

}  // namespace rarefit::simd
