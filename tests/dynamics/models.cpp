#include "tests/dynamics/models.hpp"

#include <cmath>

#include "core/numerics/random.hpp"

namespace qestim::detail::testing {
namespace {

Matrix hermitian(const Matrix& matrix) { return (matrix + matrix.adjoint()) / 2; }

class Parts {
 public:
  Parts(const Recipe& recipe, RealVector x)
      : d_(recipe.dimension), band_(recipe.band), x_(std::move(x)), key_(recipe.seed * 1000) {}

  /// A + sum_a x_a B_a, as its value and slopes.
  std::vector<Matrix> linear(Index columns, bool is_hermitian) {
    std::vector<Matrix> jet;
    for (Index order = 0; order <= x_.size(); ++order) {
      const Matrix matrix = random_matrix(d_, columns, key_++) / std::sqrt(2.0 * d_);
      jet.push_back(is_hermitian ? hermitian(matrix) : matrix);
      if (order > 0) jet[0] += x_[order - 1] * jet[order];
    }
    return jet;
  }

  SparseJet op(bool is_hermitian) {
    std::vector<Matrix> jet = linear(d_, is_hermitian);
    for (Matrix& matrix : jet) {
      for (Index k = 0; band_ > 0 && k < matrix.size(); ++k)
        matrix(k) *= std::abs(k / d_ - k % d_) > band_ ? 0 : std::sqrt(double(d_));
    }
    return linear_jet(jet[0], {jet.begin() + 1, jet.end()});
  }

  /// offset + exp(i (frequency + sum_a x_a / (1 + a)) t), or its real part.
  [[nodiscard]] TimeFunction wave(double frequency, double offset, bool real) const {
    const auto formula = [=, x = x_](double t, ScalarJet& jet) {
      double rate = frequency;
      for (Index a = 0; a < x.size(); ++a) rate += x[a] / (1.0 + a);
      const auto part = [&](Complex z) { return real ? Complex(z.real()) : z; };
      const Complex turn = std::polar(1.0, rate * t);
      jet = {offset + part(turn), {}};
      for (Index a = 0; a < x.size(); ++a) {
        jet.derivatives.push_back(part(Complex(0, t / (1.0 + a)) * turn));
      }
    };
    return {formula, {}};
  }

  [[nodiscard]] ScalarJet rate() const {
    return {0.4 + 0.3 * x_.sum(), std::vector<Complex>(x_.size(), 0.3)};
  }

 private:
  Index d_;
  Index band_;
  RealVector x_;
  std::uint32_t key_;
};

/// f(t) A + conj(f(t)) A', in which neither term is Hermitian.
void add_rotating_pair(Parts& parts, TimedOperator& sum) {
  const SparseJet op = parts.op(false);
  SparseJet adjoint{op.value.adjoint(), {}};
  for (const SparseMatrix& slope : op.derivatives)
    adjoint.derivatives.emplace_back(slope.adjoint());
  const TimeFunction wave = parts.wave(2, 0, false);
  sum.terms.push_back({wave, op});
  sum.terms.push_back({{[wave](double t, ScalarJet& jet) { jet = wave(-t); }, {}}, adjoint});
}

Matrix value_at(const TimedOperator& op, double time, Index d) {
  Matrix sum = Matrix::Zero(d, d);
  for (const auto& term : op.terms) {
    sum += (term.factor ? term.factor(time).value : 1.0) * Matrix(*term.matrix.value.whole());
  }
  return sum;
}

Matrix slope(const Model& model, std::span<const double> pulse, Index segment, double time,
             const Matrix& rho) {
  Matrix hamiltonian = value_at(equation_of(model).hamiltonian, time, model.dimension);
  for (std::size_t c = 0; c < model.control_count(); ++c) {
    hamiltonian += pulse[c * model.segments + segment] *
                   value_at(equation_of(model).controls[c], time, model.dimension);
  }
  Matrix half = Complex(0, -1) * Matrix(hamiltonian.lazyProduct(rho));
  for (const Decay& decay : equation_of(model).decay) {
    const Complex rate = decay.timed_rate ? decay.timed_rate(time).value : decay.rate.value;
    const Matrix jump = value_at(decay.jump, time, model.dimension);
    const Matrix dagger = jump.adjoint();
    const Matrix jumped = jump.lazyProduct(rho);
    half += rate / 2.0 * Matrix(jumped.lazyProduct(dagger) - dagger.lazyProduct(jumped));
  }
  return half + half.adjoint();
}

}  // namespace

Matrix random_matrix(Index rows, Index columns, std::uint32_t key) {
  Random random(7, key);
  Matrix matrix(rows, columns);
  for (Complex& entry : matrix.reshaped()) entry = {random.normal(), random.normal()};
  return matrix;
}

SparseJet linear_jet(const Matrix& value, const std::vector<Matrix>& slopes) {
  SparseJet jet{value.sparseView(), {}};
  for (const Matrix& matrix : slopes) jet.derivatives.emplace_back(matrix.sparseView());
  return jet;
}

Model random_model(const Recipe& recipe, const RealVector& at) {
  Parts parts(recipe, at.size() == 0 ? RealVector(RealVector::Zero(recipe.unknowns)) : at);
  Model model;
  model.dimension = recipe.dimension;
  model.unknowns.assign(recipe.unknowns, "x");
  model.duration = recipe.duration;
  model.segments = recipe.segments;
  model.steps = recipe.steps;
  // Every map is linear in the probe, so it need not be normalised.
  const auto probe = parts.linear(recipe.mixed_probe ? recipe.dimension : 1, recipe.mixed_probe);
  model.probe = {probe[0], {probe.begin() + 1, probe.end()}};
  model.edit_equation().hamiltonian.terms.push_back({{}, parts.op(true)});
  model.edit_equation().controls.resize(2);
  for (TimedOperator& control : model.edit_equation().controls)
    control.terms.push_back({{}, parts.op(true)});
  if (recipe.decays)
    model.edit_equation().decay.push_back({{{{{}, parts.op(false)}}}, parts.rate(), {}});
  if (!recipe.timed) return model;
  add_rotating_pair(parts, model.edit_equation().hamiltonian);
  add_rotating_pair(parts, model.edit_equation().controls[1]);
  if (recipe.decays) {
    const TimedOperator jump{{{{}, parts.op(false)}, {parts.wave(3, 0, false), parts.op(false)}}};
    model.edit_equation().decay.push_back({jump, {}, parts.wave(1, 1.2, true)});
    model.edit_equation().decay.push_back({jump, parts.rate(), {}});
  }
  return model;
}

std::vector<double> random_pulse(const Model& model, std::uint32_t member, double size) {
  Random random(11, 0, member);
  std::vector<double> pulse(model.control_count() * model.segments);
  for (double& amplitude : pulse) amplitude = size * (2 * random.uniform() - 1);
  return pulse;
}

Model dephased_spin(Index dimension, bool is_ghz) {
  const double spin = double(dimension - 1) / 2;
  Matrix x = Matrix::Zero(dimension, dimension);
  Matrix z = x;
  Vector probe = Vector::Unit(dimension, 0);
  for (Index k = 0; k < dimension; ++k) {
    z(k, k) = spin - double(k);
    if (k == 0) continue;
    x(k, k - 1) = x(k - 1, k) = std::sqrt(double(k * (dimension - k))) / 2;
    probe[k] = probe[k - 1] * std::sqrt(double(dimension - k) / double(k));
  }
  if (is_ghz) probe.segment(1, dimension - 2).setZero();
  const Matrix twist = x * x / (2 * spin);
  Model model;
  model.dimension = dimension;
  model.unknowns = {"omega"};
  model.duration = is_ghz ? 0.05 : 0.2;
  model.probe = {probe.normalized(), {Vector::Zero(dimension)}};
  model.edit_equation().hamiltonian = {{{{}, linear_jet(twist + 0.1 * z, {z})}}};
  model.edit_equation().decay.push_back(
      {{{{{}, linear_jet(z, {0 * z})}}}, {is_ghz ? 1e-3 : 0.3, {0}}, {}});
  return model;
}

Model decaying_qubit(double omega, double gamma, double duration, Index segments) {
  const Matrix zero = Matrix::Zero(2, 2);
  const Matrix z{{1, 0}, {0, -1}};
  const auto constant = [&](const Matrix& op) {
    return TimedOperator{{{{}, linear_jet(op, {zero})}}};
  };
  Model model;
  model.dimension = 2;
  model.unknowns = {"omega"};
  model.probe = {Matrix::Constant(2, 1, std::sqrt(0.5)), {Matrix::Zero(2, 1)}};
  model.edit_equation().hamiltonian.terms.push_back({{}, linear_jet(omega / 2 * z, {z / 2})});
  model.edit_equation().decay.push_back({constant(Matrix{{0, 0}, {1, 0}}), {gamma, {0}}, {}});
  model.edit_equation().controls = {constant(Matrix{{0, 1}, {1, 0}}),
                                    constant(Matrix{{0, Complex(0, -1)}, {Complex(0, 1), 0}}),
                                    constant(z)};
  model.duration = duration;
  model.segments = model.steps = segments;
  return model;
}

Matrix integrate(const Model& model, std::span<const double> pulse, bool frozen) {
  const Index substeps = 600 / model.steps;
  const double step_length = model.duration / model.steps;
  const double h = step_length / substeps;
  Matrix rho = model.probe.rho;
  if (model.probe.is_ket()) rho = model.probe.rho * model.probe.rho.adjoint();
  for (Index i = 0; i < model.steps * substeps; ++i) {
    const Index step = i / substeps;
    const auto at = [&](double part, const Matrix& value) {
      const double time = frozen ? (step + 0.5) * step_length : (i + part) * h;
      return slope(model, pulse, step * model.segments / model.steps, time, value);
    };
    const Matrix k1 = at(0, rho);
    const Matrix k2 = at(0.5, rho + h / 2 * k1);
    const Matrix k3 = at(0.5, rho + h / 2 * k2);
    const Matrix k4 = at(1, rho + h * k3);
    rho += h / 6 * (k1 + 2 * k2 + 2 * k3 + k4);
  }
  return rho;
}

StateJet propagate_one(Propagator& propagator, std::span<const double> pulse,
                       const StateJet& probe) {
  const Shot shot{pulse, &probe};
  return propagator.propagate({&shot, 1})[0];
}

double pairing(const Costate& costate, const StateJet& state) {
  double sum = costate.rho.reshaped().dot(state.rho.reshaped()).real();
  for (std::size_t a = 0; a < std::min(costate.drho.size(), state.drho.size()); ++a) {
    sum += costate.drho[a].reshaped().dot(state.drho[a].reshaped()).real();
  }
  return sum;
}

Costate random_costate(const StateJet& state) {
  const auto draw = [&](std::uint32_t key) {
    const Matrix matrix = random_matrix(state.rho.rows(), state.rho.cols(), 900000 + key);
    return state.is_ket() ? matrix : hermitian(matrix);
  };
  Costate costate{draw(0), {}};
  for (std::size_t a = 0; a < state.drho.size(); ++a) costate.drho.push_back(draw(1 + a));
  return costate;
}

}  // namespace qestim::detail::testing
