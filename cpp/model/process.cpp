#include "model/process.hpp"

#include <algorithm>
#include <cstdio>

#include "compiler.hpp"
#include "model/functions.hpp"

namespace rarefit {
namespace {

std::string written(double number) {
  char text[32];
  std::snprintf(text, sizeof text, "%.9g", number);
  return text;
}

}  // namespace

std::string Process::describe(const double* x, std::size_t stride) const {
  if (species.empty()) return "x = " + describe_state(x, dim(), stride, 0);
  constexpr std::size_t kShown = 24;
  std::string text;
  for (std::size_t k = 0; k < std::min(dim(), kShown); ++k) {
    text += (k ? ", " : "") + species[k] + "=" + written(x[k * stride]);
  }
  return text + (dim() > kShown ? ", ..." : "");
}

void Process::bad_rate(std::size_t j, double rate, const double* x, std::size_t stride) const {
  const std::string jump = reactions.empty() ? "jumps[" + std::to_string(j) + "]" : reactions[j];
  throw ModelFault("The rate of " + jump + " is " + written(rate) + " at " + describe(x, stride) +
                   ". No rate may be negative: make it 0 there, as by max(rate, 0), or give the"
                   " jumps that lead there a rate of 0.");
}

void Process::explodes(const double* x, std::size_t stride) const {
  throw ModelFault("The process explodes: its jumps come ever faster, and it has reached " +
                   describe(x, stride) +
                   ". Limit the rates that grow, or end the paths earlier, as with `before`.");
}

void Process::overdrawn(std::size_t j, double* x, std::size_t stride) const {
  std::size_t lacking = 0;
  for (auto at = firsts[j]; at < firsts[j + 1]; ++at) {
    double& count = x[changes[at].column * stride];
    if (count < 0) lacking = changes[at].column;
    count -= changes[at].coefficient;
  }
  throw ModelFault("The reaction " + reactions[j] + " would drive " + species[lacking] +
                   " below zero from " + describe(x, stride) +
                   ". A function gives the whole rate, so make it 0 when a reactant is lacking.");
}

bool MassAction::run(const Block& block) const {
  const std::size_t lanes = block.lanes;
  double* RAREFIT_RESTRICT out = block.out;
  for (const Reaction& reaction : reactions_) {
    if (reaction.function) {
      (*reaction.function)(block.of_states(block.x, out));  // it explains its own failure
    } else {
      std::fill_n(out, lanes, reaction.constant);
      for (const auto& [species, count] : reaction.reactants) {
        const double* RAREFIT_RESTRICT x = block.x + species * block.stride;
        for (std::size_t i = 0; i < lanes; ++i) out[i] *= x[i];
        for (double k = 1; k < static_cast<double>(count); ++k) {
          for (std::size_t i = 0; i < lanes; ++i) out[i] *= (x[i] - k) * (1 / (k + 1));
        }
      }
    }
    out += block.stride;
  }
  return true;
}

bool RowRates::run(const Block& block) const {
  for (std::size_t j = 0; j < rows(); ++j) {
    std::fill_n(block.out + j * block.stride, block.lanes, 0.0);
  }
  for (std::size_t i = 0; i < block.lanes; ++i) {
    const auto row = static_cast<std::size_t>(block.x[i]);
    for (auto at = firsts_[row]; at < firsts_[row + 1]; ++at) {
      block.out[(at - firsts_[row]) * block.stride + i] = entries_[at];
    }
  }
  return true;
}

}  // namespace rarefit
