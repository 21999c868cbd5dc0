#include "core/information/eigenframe.hpp"

#include "core/blocks/block_state.hpp"
#include "core/information/gram_schmidt.hpp"
#include "core/information/precision.hpp"
#include "core/numerics/linalg.hpp"
#include "core/states/exact_spectrum.hpp"

namespace qestim::detail {
namespace {

/// A diagonal that spans more than this may hold eigenvalues that only rotations resolve.
constexpr double kGrading = 1e-4;
/// Matrix entries that the rotations may update before they give way to LAPACK.
constexpr Index kRotationBudget = 100'000'000;

void rotate_columns(Matrix& matrix, Index p, Index q, double cosine, Complex sine) {
  for (Index k = 0; k < matrix.rows(); ++k) {
    const Complex x = matrix(k, p);
    const Complex y = matrix(k, q);
    matrix(k, p) = cosine * x - std::conj(sine) * y;
    matrix(k, q) = sine * x + cosine * y;
  }
}

/// One Jacobi rotation, unless entry (p, q) is already negligible beside its two diagonal entries.
bool annihilate(Matrix& a, Matrix& vectors, Index p, Index q) {
  const double first = a(p, p).real();
  const double second = a(q, q).real();
  const Complex entry = a(p, q);
  const double square = std::norm(entry);
  if (!(square > 1e-32 * std::abs(first * second) + std::numeric_limits<double>::min())) {
    return false;
  }
  const double half_gap = (second - first) / 2;
  const double slope =
      1 / (half_gap + std::copysign(std::sqrt(half_gap * half_gap + square), half_gap));
  const double cosine = 1 / std::sqrt(1 + slope * slope * square);
  const Complex sine = cosine * slope * entry;
  rotate_columns(vectors, p, q, cosine, sine);
  rotate_columns(a, p, q, cosine, sine);
  for (Index k = 0; k < a.rows(); ++k) {
    a(p, k) = std::conj(a(k, p));
    a(q, k) = std::conj(a(k, q));
  }
  a(p, p) = first - slope * square;
  a(q, q) = second + slope * square;
  a(p, q) = a(q, p) = 0;
  return true;
}

bool jacobi_sweeps(Matrix& a, Matrix& vectors) {
  const Index n = a.rows();
  vectors.setIdentity(n, n);
  for (Index work = 0; work < kRotationBudget;) {
    const Index before = work;
    for (Index q = 1; q < n && work < kRotationBudget; ++q) {
      for (Index p = 0; p < q; ++p) work += annihilate(a, vectors, p, q) ? n : 0;
    }
    if (work == before) return true;
  }
  return false;
}

void sort_rising(RealVector& values, Matrix& vectors) {
  for (Index k = 0; k + 1 < values.size(); ++k) {
    Index least = 0;
    values.tail(values.size() - k).minCoeff(&least);
    if (least == 0) continue;
    std::swap(values[k], values[k + least]);
    vectors.col(k).swap(vectors.col(k + least));
  }
}

}  // namespace

/// Jacobi's method finds each eigenvalue to within the rounding of the entries that make it up,
/// however small they are.
bool Eigenframe::diagonalise_graded(const Matrix& rho, double noise) {
  scratch_ = rho;
  if (!jacobi_sweeps(scratch_, vectors)) return false;
  values = scratch_.diagonal().real();
  sort_rising(values, vectors);
  errors.resize(size());
  for (Index k = 0; k < size(); ++k) {
    double reach = 0;
    for (Index i = 0; i < size(); ++i) {
      reach += std::sqrt(std::norm(vectors(i, k)) * std::abs(rho(i, i).real()));
    }
    errors[k] = noise + kRounding * reach * reach;
  }
  return true;
}

void Eigenframe::diagonalise(const Matrix& rho, double noise) {
  const Index n = rho.rows();
  const auto diagonal = rho.diagonal().real();
  const bool graded = noise < kRounding && diagonal.minCoeff() < kGrading * diagonal.maxCoeff();
  if ((n <= 2 || graded) && diagonalise_graded(rho, noise)) return;
  diagonalise_quickly(rho, values, &vectors);
  judge_values(noise);
}

void Eigenframe::judge_values(double noise) {
  const Index n = size();
  // A negative eigenvalue shows how large the errors really are.
  const double rounding = kRounding * std::sqrt(static_cast<double>(n)) * values[n - 1];
  errors.setConstant(n, std::max(noise + rounding, -2 * values[0]));
  values = (values.array() > errors.array()).select(values, 0);
}

void Eigenframe::assign_ket(const StateJet& state) {
  const auto unknowns = static_cast<Index>(state.drho.size());
  derivatives.resize(unknowns);
  blur = blur_of(state);
  GramSchmidt<Complex> span(state.rho.rows(), unknowns + 1);
  span.add(state.rho);
  for (const Matrix& derivative : state.drho) span.add(derivative, blur * derivative.norm());
  vectors = span.basis().rowwise().reverse();
  const Index count = vectors.cols();
  values = RealVector::Unit(count, count - 1);
  errors.setConstant(count, blur * blur);
  for (Index a = 0; a < unknowns; ++a) {
    Vector across = adjoint_times(vectors, state.drho[a]);
    across[count - 1] = 0;
    if (across.norm() <= blur * state.drho[a].norm()) across.setZero();
    derivatives[a].setZero(count, count);
    derivatives[a].col(count - 1) = across;
    derivatives[a].row(count - 1) = across.adjoint();
  }
}

void Eigenframe::assign(const StateJet& state) {
  state.is_ket() ? assign_ket(state) : assign_density(state);
}

void Eigenframe::assign_density(const StateJet& state) {
  derivatives.resize(state.drho.size());
  blur = blur_of(state);
  if (const ExactSpectrum* const exact = exact_spectrum(state)) {
    // The reciprocal of a smaller weight overflows.
    values = (exact->values.array() > 1e-300).select(exact->values, 0);
    errors = kRounding * values;
    vectors = exact->vectors;
    derivatives = exact->derivatives;
    return;
  }
  diagonalise(state.rho, state.noise);
  // The kernel must come first, though a graded state's errors need not rise with its eigenvalues.
  for (Index k = 0, kernel = 0; k < size(); ++k) {
    if (values[k] > errors[k]) continue;
    values[k] = 0;
    for (Index j = k; j > kernel; --j) {
      std::swap(values[j], values[j - 1]);
      std::swap(errors[j], errors[j - 1]);
      vectors.col(j).swap(vectors.col(j - 1));
    }
    ++kernel;
  }
  for (std::size_t a = 0; a < derivatives.size(); ++a) {
    times(state.drho[a], vectors, scratch_);
    adjoint_times(vectors, scratch_, derivatives[a], Symmetry::kHermitian);
  }
}

void Eigenframe::trim_kernel() {
  const Index support = rank();
  const Index kernel = size() - support;
  if (kernel == 0) return;
  GramSchmidt<Complex> span(kernel, std::min<Index>(kernel, support * std::ssize(derivatives)));
  for (const Matrix& derivative : derivatives) {
    const double least = kRounding * derivative.norm();
    for (Index j = kernel; j < size(); ++j) span.add(derivative.col(j).head(kernel), least);
  }
  const Index kept = span.basis().cols();
  if (kept == kernel) return;
  Matrix isometry = Matrix::Zero(size(), kept + support);
  isometry.topLeftCorner(kernel, kept) = span.basis();
  isometry.bottomRightCorner(support, support).setIdentity();
  vectors *= isometry;
  for (Matrix& derivative : derivatives) {
    times(derivative, isometry, scratch_);
    adjoint_times(isometry, scratch_, derivative, Symmetry::kHermitian);
  }
  values = values.tail(kept + support).eval();
  errors = errors.tail(kept + support).eval();
}

void Eigenframe::to_original(const Matrix& op, Matrix& original, Symmetry symmetry) {
  times(vectors, op, scratch_);
  times_adjoint(scratch_, vectors, original, symmetry);
}

void Eigenframe::pull_back(const StateJet& in_frame, const StateJet& state, StateJet& gradient) {
  gradient.drho.resize(derivatives.size());
  if (!state.is_ket()) {
    to_original(in_frame.rho, gradient.rho);
    for (std::size_t a = 0; a < derivatives.size(); ++a) {
      to_original(in_frame.drho[a], gradient.drho[a]);
    }
    return;
  }
  const Index ket = size() - 1;
  Vector by_ket = in_frame.rho.col(ket);
  for (std::size_t a = 0; a < derivatives.size(); ++a) {
    const Vector derivative = adjoint_times(vectors, state.drho[a]);
    by_ket += in_frame.drho[a] * derivative;
    gradient.drho[a] = 2 * (vectors * in_frame.drho[a].col(ket));
  }
  gradient.rho = 2 * (vectors * by_ket);
}

void Eigenframes::assign(const StateJet& state, bool keeps_faint) {
  if (!state.blocks) {
    all.resize(1);
    return all[0].assign(state);
  }
  all.clear();
  blocks_.clear();
  for (Index block = 0; block < state.blocks->count(); ++block) {
    if (!has_weight(state, block)) continue;
    const StateJet part = block_of(state, block);
    if (!keeps_faint && part.rho.trace().real() <= state.noise) continue;
    all.emplace_back().assign_density(part);
    if (!keeps_faint && all.back().rank() == 0) {
      all.pop_back();
    } else {
      blocks_.push_back(block);
    }
  }
}

void Eigenframes::collect(const std::function<void(std::size_t, StateJet&)>& write,
                          const StateJet& state, StateJet& gradient) const {
  gradient.blocks = nullptr;
  if (!state.blocks) return write(0, gradient);
  gradient = zero_blocks(state.blocks, state.drho.size());
  StateJet part;
  for (std::size_t k = 0; k < all.size(); ++k) {
    write(k, part);
    set_block(part, blocks_[k], gradient);
  }
}

void Eigenframes::pull_back(const std::function<StateJet(std::size_t)>& in_frame,
                            const StateJet& state, StateJet& gradient) {
  collect([&](std::size_t k, StateJet& part) { all[k].pull_back(in_frame(k), state, part); }, state,
          gradient);
}

Index Eigenframes::rank() const {
  Index sum = 0;
  for (const Eigenframe& frame : all) sum += frame.rank();
  return sum;
}

double blur_of(const StateJet& state) {
  const Index rows = state.blocks ? state.blocks->rows(0) : state.rho.rows();
  return state.noise + kRounding * std::sqrt(static_cast<double>(rows));
}

StateJet as_density(const StateJet& state) {
  if (!state.is_ket()) return unpacked(state);
  StateJet density{times_adjoint(state.rho, state.rho), {}, state.noise};
  for (const Matrix& derivative : state.drho) {
    const Matrix half = times_adjoint(derivative, state.rho);
    density.drho.emplace_back(half + half.adjoint());
  }
  return density;
}

}  // namespace qestim::detail
