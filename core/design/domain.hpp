#pragma once

#include "core/design/isometry.hpp"
#include "core/optimizers/problem.hpp"

namespace qestim::detail {

/// Where the variables of one block of a design vector may go. Every span holds those alone.
class Domain {
 public:
  virtual ~Domain() = default;

  [[nodiscard]] virtual std::size_t size() const = 0;
  /// Appends the bounds and scales of its variables.
  virtual void extend(SearchSpace& space) const = 0;
  /// As Problem::draw, around `first`.
  virtual void draw(Random& random, double spread, std::span<const double> first,
                    std::span<double> variables) const = 0;
  virtual void normalise(std::span<double> variables) const = 0;
};

/// A matrix with orthonormal columns. With one column it is a probe.
class IsometryDomain : public Domain {
 public:
  IsometryDomain(Index rows, Index columns) : rows_(rows), columns_(columns) {}

  [[nodiscard]] std::size_t size() const override { return 2 * rows_ * columns_; }
  void extend(SearchSpace& space) const override;
  void draw(Random& random, double spread, std::span<const double> first,
            std::span<double> variables) const override;
  void normalise(std::span<double> variables) const override;

  [[nodiscard]] IsometryFactors decode(std::span<const double> variables) const;
  [[nodiscard]] Point encode(const Matrix& isometry) const;

 private:
  Index rows_;
  Index columns_;
};

/// A matrix of probabilities whose columns each sum to 1.
class StochasticDomain final : public Domain {
 public:
  StochasticDomain(Index rows, Index columns) : rows_(rows), columns_(columns) {}

  [[nodiscard]] std::size_t size() const override { return rows_ * columns_; }
  void extend(SearchSpace& space) const override;
  void draw(Random& random, double spread, std::span<const double> first,
            std::span<double> variables) const override;
  void normalise(std::span<double> variables) const override;

  [[nodiscard]] RealMatrix decode(std::span<const double> variables) const;
  void pull_back(std::span<const double> variables, const RealMatrix& by_matrix,
                 std::span<double> gradient) const;

 private:
  Index rows_;
  Index columns_;
};

}  // namespace qestim::detail
