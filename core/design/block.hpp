#pragma once

#include "core/design/isometry.hpp"
#include "core/optimizers/problem.hpp"

namespace qestim::detail {

/// The stretch of a design vector that stands for the probe, the pulse or the measurement.
/// Every span holds this block's variables alone.
class Block {
 public:
  virtual ~Block() = default;

  [[nodiscard]] virtual std::size_t size() const = 0;
  /// Appends the bounds and scales of its variables.
  virtual void extend(SearchSpace& space) const = 0;
  /// As Problem::draw, around `first`.
  virtual void draw(Random& random, double spread, std::span<const double> first,
                    std::span<double> variables) const = 0;
  virtual void normalise(std::span<double> variables) const = 0;
};

/// A matrix with orthonormal columns. With one column it is a probe.
class IsometryBlock : public Block {
 public:
  IsometryBlock(Index rows, Index columns) : rows_(rows), columns_(columns) {}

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
class StochasticBlock final : public Block {
 public:
  StochasticBlock(Index rows, Index columns) : rows_(rows), columns_(columns) {}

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
