#pragma once

#include "core/design/design_problem.hpp"
#include "core/design/first_guesses.hpp"

// Small seeded models, built without the job reader.

namespace qestim::detail {

inline Matrix random_matrix(Random& random, Index rows, Index columns) {
  Matrix matrix(rows, columns);
  for (Complex& entry : matrix.reshaped()) entry = {random.normal(), random.normal()};
  return matrix;
}

inline Matrix random_hermitian(Random& random, Index dimension) {
  const Matrix matrix = random_matrix(random, dimension, dimension);
  return (matrix + matrix.adjoint()) / 4;
}

/// Elements of full rank.
inline Povm random_povm(Random& random, Index dimension, Index outcomes) {
  const Matrix roots = orthonormalise(random_matrix(random, outcomes * dimension, dimension)).q;
  Povm povm;
  for (Index k = 0; k < outcomes; ++k) {
    const Matrix root = roots.middleRows(k * dimension, dimension);
    povm.emplace_back(root.adjoint() * root);
  }
  return povm;
}

inline SparseJet sparse_jet(const Matrix& value, const std::vector<Matrix>& derivatives) {
  SparseJet jet{value.sparseView(), {}};
  for (const Matrix& derivative : derivatives)
    jet.derivatives.emplace_back(derivative.sparseView());
  return jet;
}

inline TimedOperator constant_operator(const Matrix& value,
                                       const std::vector<Matrix>& derivatives) {
  return {{{{}, sparse_jet(value, derivatives)}}};
}

/// H = `hamiltonian` + sum_a x_a `generators[a]` at x = 0, for a unit of time.
inline Model unitary_model(const Matrix& hamiltonian, const std::vector<Matrix>& generators,
                           const Matrix& ket) {
  Model model;
  model.dimension = hamiltonian.rows();
  model.unknowns.assign(generators.size(), "x");
  model.probe = {ket.normalized(), {generators.size(), Matrix::Zero(ket.rows(), 1)}};
  model.edit_equation().hamiltonian = constant_operator(hamiltonian, generators);
  model.duration = 1;
  return model;
}

inline TimedOperator known_operator(const Model& model, const Matrix& value) {
  return constant_operator(value,
                           {model.unknowns.size(), Matrix::Zero(value.rows(), value.cols())});
}

inline void add_decay(Model& model, const Matrix& jump, double rate) {
  model.edit_equation().decay.push_back(
      {known_operator(model, jump), {rate, std::vector<Complex>(model.unknowns.size())}, {}});
}

/// Two controls on three segments.
inline Model random_model(Random& random, Index dimension, int unknowns, bool decays) {
  std::vector<Matrix> generators;
  generators.reserve(unknowns);
  for (int a = 0; a < unknowns; ++a) generators.push_back(random_hermitian(random, dimension));
  const Matrix hamiltonian = random_hermitian(random, dimension);
  Model model = unitary_model(hamiltonian, generators, random_matrix(random, dimension, 1));
  for (int k = 0; k < 2; ++k) {
    model.edit_equation().controls.push_back(
        known_operator(model, random_hermitian(random, dimension)));
    if (decays) add_decay(model, random_matrix(random, dimension, dimension), 0.05);
  }
  model.segments = model.steps = 3;
  return model;
}

inline Design plain_design(const Model& model, Detector povm = {}) {
  return {model.probe, Pulse::Zero(static_cast<Index>(model.control_count()), model.segments),
          std::move(povm)};
}

inline VariedParts varied_parts(const Model& model, bool probe, bool pulse, bool measurement) {
  VariedParts varied;
  varied.probe = probe;
  varied.pulse = pulse;
  varied.measurement = measurement;
  varied.bounds.assign(model.control_count(), {-2, 2});
  return varied;
}

/// The problem with the design's own guess.
inline std::unique_ptr<DesignProblem> pose(const Model& model, const VariedParts& varied,
                                           const Design& design, std::string_view kind = "qfim",
                                           const SolverOptions& solver = {}) {
  const auto unknowns = static_cast<Index>(model.unknowns.size());
  const ObjectiveOptions objective{&objective_named(kind),
                                   RealMatrix::Identity(unknowns, unknowns)};
  auto problem = std::make_unique<DesignProblem>(model, solver, objective, varied, design);
  problem->add_guess(first_guesses(problem->designs(), {}, 1).points.front());
  return problem;
}

inline double loss_at(Problem& problem, const Point& point, Point* gradient = nullptr) {
  const std::span<const double> points(point);
  double loss = 0;
  std::vector<std::span<double>> gradients;
  if (gradient) {
    gradient->resize(point.size());
    gradients.emplace_back(*gradient);
  }
  problem.evaluate({&points, 1}, {&loss, 1}, gradients);
  return loss;
}

inline Point drawn_point(const Problem& problem, Random& random, double spread = 1) {
  Point point(problem.space().scale.size());
  problem.draw(random, spread, point);
  return point;
}

}  // namespace qestim::detail
