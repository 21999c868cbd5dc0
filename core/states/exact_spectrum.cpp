#include "core/states/exact_spectrum.hpp"

#include <algorithm>
#include <limits>
#include <string_view>

namespace qestim::detail {
namespace {

std::size_t fingerprint_of(const StateJet& state) {
  const auto hash = [](const Matrix& matrix) {
    return std::hash<std::string_view>()({reinterpret_cast<const char*>(matrix.data()),
                                          sizeof(Complex) * std::size_t(matrix.size())});
  };
  std::size_t sum = hash(state.rho);
  for (const Matrix& derivative : state.drho) sum = 31 * sum + hash(derivative);
  return sum;
}

bool is_same_to_rounding(const Matrix& one, const Matrix& other) {
  // Whatever compares squares takes a smaller entry for zero.
  constexpr double kFaint = 1e-150;
  return one.rows() == other.rows() && one.cols() == other.cols() &&
         (one - other).cwiseAbs().maxCoeff() <=
             kFaint + 8 * std::numeric_limits<double>::epsilon() * one.cwiseAbs().maxCoeff();
}

}  // namespace

void seal_spectrum(std::shared_ptr<const ExactSpectrum> spectrum, StateJet& state) {
  state.spectrum =
      std::make_shared<SealedSpectrum>(SealedSpectrum{std::move(spectrum), fingerprint_of(state)});
}

void adopt_spectrum(const StateJet& known, StateJet& state) {
  if (known.spectrum && is_same_to_rounding(known.rho, state.rho) &&
      std::ranges::equal(known.drho, state.drho, is_same_to_rounding)) {
    seal_spectrum(known.spectrum->spectrum, state);
  }
}

const ExactSpectrum* exact_spectrum(const StateJet& state) {
  const bool holds = state.spectrum && state.spectrum->fingerprint == fingerprint_of(state);
  return holds ? state.spectrum->spectrum.get() : nullptr;
}

}  // namespace qestim::detail
