#include <fmt/format.h>

#include "core/bounds/gaussian.hpp"
#include "core/bounds/sampled_fisher.hpp"
#include "core/information/precision.hpp"
#include "core/numerics/error.hpp"
#include "drivers/tasks/evaluate/request.hpp"

namespace qestim::detail {
namespace {

struct GivenArray {
  RealMatrix value;
  std::vector<RealMatrix> derivatives;
};

GivenArray read_real_jet(const Entry& entry) {
  GivenArray jet{entry.real_matrix(), {}};
  for (const SparseMatrix& sparse : entry.jet().derivatives) {
    const Matrix derivative = sparse;
    if (derivative.imag().norm() > 1e-12 * derivative.norm()) {
      entry.refuse("must stay real when the unknowns change");
    }
    jet.derivatives.emplace_back(derivative.real());
  }
  return jet;
}

RealVector as_vector(const Entry& entry, const RealMatrix& values) {
  if (values.rows() != 1 && values.cols() != 1) entry.refuse("must be a single list of numbers");
  return values.reshaped();
}

/// A vector, and its derivatives as columns.
std::pair<RealVector, RealMatrix> read_vector_jet(const Entry& entry) {
  const GivenArray jet = read_real_jet(entry);
  RealMatrix derivatives(jet.value.size(), std::ssize(jet.derivatives));
  for (Index a = 0; a < derivatives.cols(); ++a) derivatives.col(a) = jet.derivatives[a].reshaped();
  return {as_vector(entry, jet.value), derivatives};
}

/// Puts the entry's place before a complaint of the library.
template <class Work>
auto blaming(const Entry& entry, const Work& work) {
  try {
    return work();
  } catch (const InputError& error) {
    entry.refuse(fmt::format("is not valid: {}", error.what()));
  }
}

void read_bloch(const Entry& entry, GivenSource& given) {
  const auto jet = read_vector_jet(entry);
  given.state = blaming(entry, [&] { return bloch_state(jet.first, jet.second); });
}

void read_gaussian(const Entry& entry, GivenSource& given) {
  Table table = entry.table();
  table.allow_only({"mean", "covariance", "second_moments"});
  GaussianJet state;
  state.centred = table.find("covariance").has_value();
  if (state.centred == table.find("second_moments").has_value()) {
    entry.refuse("needs either 'covariance' or 'second_moments'");
  }
  GivenArray moments = read_real_jet(table.at(state.centred ? "covariance" : "second_moments"));
  state.mean.setZero(moments.value.rows());
  state.mean_derivatives.setZero(moments.value.rows(), std::ssize(given.unknowns));
  if (const auto mean = table.find("mean")) {
    std::tie(state.mean, state.mean_derivatives) = read_vector_jet(*mean);
  }
  state.moments = std::move(moments.value);
  state.moment_derivatives = std::move(moments.derivatives);
  const GaussianInformation found = blaming(entry, [&] { return gaussian_information(state); });
  given.quantum_fisher = found.fisher;
  for (Index a = 0; a < found.doubt.size(); ++a) {
    if (!matters(found.doubt[a], found.fisher(a, a), 0)) continue;
    given.warnings.push_back(
        fmt::format("the quantum Fisher information of '{}' is unreliable: it depends on the last "
                    "digits of the second moments, as it does where a pure mode turns mixed",
                    given.unknowns[a]));
  }
}

void read_probabilities(const Entry& entry, GivenSource& given) {
  const auto jet = read_vector_jet(entry);
  const auto& [probabilities, slopes] = jet;
  given.classical_fisher = blaming(entry, [&] { return classical_fisher(jet.first, jet.second); });
  for (Index a = 0; a < slopes.cols(); ++a) {
    if (std::abs(slopes.col(a).sum()) > 1e-8 * slopes.col(a).lpNorm<1>()) {
      entry.refuse(fmt::format("do not sum to 1 when '{}' changes", given.unknowns[a]));
    }
  }
  if (Index outcome = 0; probabilities.minCoeff(&outcome) <= 0) {
    given.warnings.push_back(fmt::format(
        "outcome {} has probability zero and is left out; the classical Fisher information may be "
        "larger close by",
        outcome));
  }
}

void read_data(const Entry& entry, GivenSource& given) {
  if (given.unknowns.size() > 1) entry.refuse("can tell of one unknown only");
  if (given.unknowns.empty()) given.unknowns = {"x"};
  Table table = entry.table();
  table.allow_only({"reference", "shifted", "shift", "fit", "origin"});
  const auto read_set = [&](std::string_view key) {
    return as_vector(table.at(key), table.at(key).real_matrix());
  };
  MeasuredData data;
  data.reference = read_set("reference");
  data.shifted = read_set("shifted");
  data.shift = table.at("shift").number();
  if (const auto fit = table.find("fit")) {
    data.fit = static_cast<Distribution>(fit->choice({"normal", "gamma", "rayleigh", "poisson"}));
  }
  if (const auto origin = table.find("origin")) data.origin = origin->number();
  const SampledFisher found = blaming(entry, [&] { return sampled_fisher(data); });
  given.classical_fisher = RealMatrix::Constant(1, 1, found.value);
  given.sampling_error = found.error;
  if (const std::string warning = found.warning(); !warning.empty()) {
    given.warnings.push_back(warning);
  }
}

}  // namespace

std::optional<GivenSource> read_given_source(Table& table, const Setup& setup) {
  using Reader = void (*)(const Entry&, GivenSource&);
  constexpr std::pair<const char*, Reader> kReaders[] = {{"bloch", read_bloch},
                                                         {"gaussian", read_gaussian},
                                                         {"probabilities", read_probabilities},
                                                         {"data", read_data}};
  std::optional<GivenSource> given;
  for (const auto& [key, reader] : kReaders) {
    const std::optional<Entry> entry = table.find(key);
    if (!entry) continue;
    if (given) entry->refuse(fmt::format("cannot stand beside '{}' in one task", given->key));
    if (setup.has_system && setup.tasks.size() == 1) {
      entry->refuse("takes the place of the system, so [system] may hold only 'unknowns'");
    }
    given = GivenSource{key, setup.model.unknowns, {}, {}, {}, {}};
    reader(*entry, *given);
  }
  if (!given && !setup.has_system) {
    table.refuse("needs a [system] with sites, or one of bloch, gaussian, probabilities and data");
  }
  return given;
}

}  // namespace qestim::detail
