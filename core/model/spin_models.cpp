#include "core/model/spin_models.hpp"

#include <fmt/format.h>

#include <cmath>
#include <limits>

#include "core/model/model.hpp"
#include "core/numerics/error.hpp"
#include "core/operators/kets.hpp"
#include "core/operators/site_operators.hpp"

namespace qestim {
namespace {

using detail::Model;
using detail::SiteOperator;
using detail::SparseMatrix;

constexpr double kAnyNumber = std::numeric_limits<double>::max();
constexpr double kLeastDuration = std::numeric_limits<double>::min();
/// A density matrix of more levels than 2^14 has more entries than the propagators can index.
constexpr int kMostQubits = 14;

void require_parameter(const char* name, double value, double least = -kAnyNumber,
                       double most = kAnyNumber) {
  if (value >= least && value <= most) return;
  throw InputError(fmt::format("{} is {}, but must be finite and lie between {:g} and {:g}", name,
                               value, least, most));
}

/// Builds a Lindblad model whose Hamiltonian alone depends on the unknowns.
class SpinModelBuilder {
 public:
  SpinModelBuilder(detail::Space space, std::vector<std::string> unknowns, double duration)
      : space_(std::move(space)) {
    require_parameter("duration", duration, kLeastDuration);

    model_.dimension = detail::dimension_of(space_);
    model_.unknowns = std::move(unknowns);
    model_.duration = duration;
  }

  [[nodiscard]] SparseMatrix on(std::size_t site, SiteOperator which) const {
    return *detail::site_operator(which, space_, site).whole();
  }
  [[nodiscard]] SparseMatrix total(SiteOperator which) const {
    return *detail::collective_spin(which, space_).whole();
  }

  void add_decay(const char* name, double rate, const SparseMatrix& jump) {
    require_parameter(name, rate, 0);
    if (rate == 0) return;
    model_.edit_equation().decay.push_back(
        {constant(jump), {rate, std::vector<Complex>(model_.unknowns.size())}, {}});
  }

  void add_control(const SparseMatrix& op) {
    model_.edit_equation().controls.push_back(constant(op));
  }

  /// The probe is the product of a ket for each site.
  SpinModel finish(const detail::SparseJet& hamiltonian, const std::vector<Vector>& kets) {
    model_.edit_equation().hamiltonian.terms.push_back({{}, hamiltonian});
    Vector probe = Vector::Ones(1);
    for (const Vector& ket : kets) probe = Matrix(ket * probe.transpose()).reshaped().eval();
    model_.probe = {probe.normalized(),
                    std::vector<Matrix>(model_.unknowns.size(), Vector::Zero(probe.size()))};
    return SpinModel(std::make_shared<Model>(std::move(model_)));
  }

 private:
  [[nodiscard]] detail::TimedOperator constant(const SparseMatrix& op) const {
    const detail::Operator zero(op.rows(), op.cols());
    return {{{{}, {op, std::vector(model_.unknowns.size(), zero)}}}};
  }

  detail::Space space_;
  Model model_;
};

}  // namespace

SpinModel lmg_model(const LmgParameters& parameters) {
  const Index spins = parameters.spins;
  const bool is_local = parameters.local_dephasing != 0 || parameters.local_decay != 0;
  const double most_collective = parameters.collective_dephasing != 0 ? 1 << kMostQubits : 1e7;
  require_parameter("spins", static_cast<double>(spins), 1,
                    is_local ? kMostQubits : most_collective);
  require_parameter("coupling", parameters.coupling);
  require_parameter("anisotropy", parameters.anisotropy);
  require_parameter("field", parameters.field);
  const detail::Site site{detail::Site::Kind::kSpin, is_local ? 2 : spins + 1};
  const std::size_t sites = is_local ? spins : 1;
  std::vector<std::string> unknowns{"g"};
  if (parameters.field_is_unknown) unknowns.emplace_back("h");
  SpinModelBuilder builder(detail::Space(sites, site), unknowns, parameters.duration);

  const SparseMatrix jx = builder.total(SiteOperator::kJx);
  const SparseMatrix jy = builder.total(SiteOperator::kJy);
  const SparseMatrix jz = builder.total(SiteOperator::kJz);
  const double strength = -parameters.coupling / static_cast<double>(spins);
  const SparseMatrix by_anisotropy = strength * SparseMatrix(jy * jy);
  detail::SparseJet hamiltonian{strength * SparseMatrix(jx * jx) +
                                    parameters.anisotropy * by_anisotropy - parameters.field * jz,
                                {by_anisotropy}};
  if (parameters.field_is_unknown) hamiltonian.derivatives.emplace_back(-jz);
  builder.add_decay("collective_dephasing", parameters.collective_dephasing, jz);
  for (std::size_t k = 0; is_local && k < sites; ++k) {
    builder.add_decay("local_dephasing", parameters.local_dephasing,
                      2 * builder.on(k, SiteOperator::kJz));
    builder.add_decay("local_decay", parameters.local_decay, builder.on(k, SiteOperator::kJm));
  }
  const double quarter_turn = std::numbers::pi / 2;
  const Vector along_y = detail::coherent_spin_ket(site.levels, quarter_turn, quarter_turn).ket;
  return builder.finish(hamiltonian, std::vector<Vector>(sites, along_y));
}

SpinModel nv_model(const NvParameters& parameters) {
  constexpr double kTurn = 2 * std::numbers::pi;
  constexpr double kSplitting = kTurn * 2870;
  constexpr double kElectronRatio = kTurn * 28.03;
  constexpr double kNitrogenRatio = kTurn * 4.32e-3;
  constexpr double kCarbonRatio = kTurn * 10.7e-3 / 2;
  constexpr std::array kHyperfine{kTurn * 3.65, kTurn * 3.65, kTurn * 3.03};
  constexpr std::array kAxes{SiteOperator::kJx, SiteOperator::kJy, SiteOperator::kJz};
  const std::size_t carbons = parameters.carbon_couplings.size();
  require_parameter("the number of carbons", static_cast<double>(carbons), 0, kMostQubits - 3);
  detail::Space space(2 + carbons, {detail::Site::Kind::kSpin, 2});
  space[0].levels = 3;
  SpinModelBuilder builder(space, {"Bx", "By", "Bz"}, parameters.duration);

  const SparseMatrix sz = builder.on(0, SiteOperator::kJz);
  detail::SparseJet hamiltonian{kSplitting * SparseMatrix(sz * sz), {}};
  for (Index axis = 0; axis < 3; ++axis) {
    require_parameter("field", parameters.field[axis]);
    const SparseMatrix electron = builder.on(0, kAxes[axis]);
    const SparseMatrix nitrogen = 2 * builder.on(1, kAxes[axis]);
    SparseMatrix moment = kElectronRatio * electron + kNitrogenRatio * nitrogen;
    for (std::size_t k = 0; k < carbons; ++k) {
      moment += 2 * kCarbonRatio * builder.on(2 + k, kAxes[axis]);
    }
    hamiltonian.value +=
        parameters.field[axis] * moment + kHyperfine[axis] * SparseMatrix(electron * nitrogen);
    hamiltonian.derivatives.push_back(moment);
    builder.add_control(electron);
  }
  std::vector<Vector> kets{Vector{{1, 0, 1}}, Vector::Unit(2, 0)};
  for (std::size_t k = 0; k < carbons; ++k) {
    require_parameter("a carbon's coupling", parameters.carbon_couplings[k]);
    hamiltonian.value += 2 * parameters.carbon_couplings[k] *
                         SparseMatrix(sz * builder.on(2 + k, SiteOperator::kJz));
    kets.emplace_back(Vector::Ones(2));
  }
  builder.add_decay("dephasing", parameters.dephasing, sz);
  return builder.finish(hamiltonian, kets);
}

}  // namespace qestim
