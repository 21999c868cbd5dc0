#include "core/steady/local_solvers.hpp"

#include <Eigen/SparseLU>

#include "core/numerics/linalg.hpp"

namespace qestim::detail {
namespace {

class LocalSteadySolver final : public SteadySolver {
 public:
  LocalSteadySolver(const std::vector<RealTerm>& terms, const RealVector& trace)
      : terms_(terms), trace_(trace) {}

  bool prepare(const RealVector& coefficients) override {
    RealSparseMatrix matrix(trace_.size(), trace_.size());
    for (Index k = 0; k < trace_.size(); ++k) {
      if (trace_[k] != 0) matrix.insert(0, k) = coefficients[std::ssize(terms_)] * trace_[k];
    }
    for (Index k = 0; k < std::ssize(terms_); ++k) matrix += coefficients[k] * terms_[k].jet[0];
    // Factors of a matrix that is this full have no zeros left.
    is_dense_ = matrix.rows() <= kMostDenseSteadyCoordinates ||
                double(matrix.nonZeros()) > 0.02 * double(matrix.rows()) * double(matrix.rows());
    if (is_dense_) return dense_.assign(RealMatrix(matrix));
    sparse_.compute(matrix);
    return sparse_.info() == Eigen::Success;
  }

  std::optional<RealVector> solve(const RealVector& b, bool is_transposed) override {
    if (is_dense_) return dense_.solve(b, is_transposed);
    return is_transposed ? RealVector(sparse_.transpose().solve(b)) : RealVector(sparse_.solve(b));
  }

  [[nodiscard]] std::string method() const override {
    return is_dense_ ? "dense factorisation" : "sparse factorisation";
  }

 private:
  const std::vector<RealTerm>& terms_;
  const RealVector& trace_;
  bool is_dense_ = true;
  LuFactors dense_;
  Eigen::SparseLU<Eigen::SparseMatrix<double>> sparse_;
};

}  // namespace

std::unique_ptr<SteadySolver> make_local_steady_solver(const std::vector<RealTerm>& terms,
                                                       const RealVector& trace) {
  return std::make_unique<LocalSteadySolver>(terms, trace);
}

}  // namespace qestim::detail
