#pragma once

#include <algorithm>
#include <cmath>
#include <functional>
#include <numbers>

#include "parallel/search/search.hpp"

namespace qestim::detail::landscapes {

/// Returns the value at `x` and fills in its gradient.
using Formula = std::function<double(const Point& x, Point& gradient)>;

/// 1 at x = (0.3, 0.6, 0.9, 0.3, ...), with curvatures from 1 to `stiffness`.
inline Formula bowl(double stiffness = 10) {
  return [=](const Point& x, Point& gradient) {
    double sum = 1;
    for (std::size_t i = 0; i < x.size(); ++i) {
      const double weight = std::pow(stiffness, static_cast<double>(i) / (x.size() - 1.0));
      const double offset = x[i] - 0.3 * static_cast<double>(i % 3 + 1);
      sum += weight * offset * offset;
      gradient[i] = 2 * weight * offset;
    }
    return sum;
  };
}

/// Rosenbrock's curved valley, raised to be 1 at x = (1, 1, ...).
inline double valley(const Point& x, Point& gradient) {
  double sum = 1;
  for (std::size_t i = 0; i + 1 < x.size(); ++i) {
    const double bend = x[i + 1] - x[i] * x[i];
    sum += 100 * bend * bend + (1 - x[i]) * (1 - x[i]);
    gradient[i] -= 400 * bend * x[i] + 2 * (1 - x[i]);
    gradient[i + 1] += 200 * bend;
  }
  return sum;
}

/// 1 at x = (1, 1, ...), with other minima near each point whose entries are odd numbers.
inline double egg_box(const Point& x, Point& gradient) {
  constexpr double pi = std::numbers::pi;
  double sum = 1;
  for (std::size_t i = 0; i < x.size(); ++i) {
    sum += 0.1 * (x[i] - 1) * (x[i] - 1) + 1 + std::cos(pi * x[i]);
    gradient[i] = 0.2 * (x[i] - 1) - pi * std::sin(pi * x[i]);
  }
  return sum;
}

/// Builds a point two variables at a time; the reward is the fall of the loss.
class Builder final : public Environment {
 public:
  explicit Builder(Problem& problem) : problem_(problem) {}

  [[nodiscard]] int action_size() const override { return 2; }
  [[nodiscard]] int horizon() const override { return static_cast<int>(point_.size() / 2); }
  [[nodiscard]] Point point() const override { return point_; }

  Point reset() override {
    point_.assign(problem_.space().scale.size(), 0);
    next_ = 0;
    return observation();
  }

  Step act(std::span<const double> action) override {
    const double before = loss();
    for (const double value : action) {
      point_[next_] = value * problem_.space().scale[next_];
      ++next_;
    }
    return {observation(), (before - loss()) / std::abs(loss_unit_)};
  }

 private:
  [[nodiscard]] Point observation() const {
    Point seen(3);
    seen[next_ % 3] = 1;
    return seen;
  }

  double loss() {
    const std::span<const double> point = point_;
    double value = 0;
    problem_.evaluate({&point, 1}, {&value, 1}, {});
    if (loss_unit_ == 0) loss_unit_ = value;
    return value;
  }

  Problem& problem_;
  Point point_;
  std::size_t next_ = 0;
  double loss_unit_ = 0;
};

/// A formula over a box, with its variables counted in `unit` and its value times `loss_unit`.
class Landscape : public Problem {
 public:
  Landscape(Formula formula, const Point& guess, double lower = -2, double upper = 2,
            double unit = 1, double loss_unit = 1)
      : formula_(std::move(formula)), unit_(unit), loss_unit_(loss_unit) {
    const std::size_t size = guess.size();
    box = {Point(size, lower * unit), Point(size, upper * unit), Point(size, unit), {guess}};
    for (double& value : box.guesses[0]) value *= unit;
  }

  [[nodiscard]] const SearchSpace& space() const override { return box; }

  void evaluate(std::span<const std::span<const double>> points, std::span<double> losses,
                std::span<const std::span<double>> gradients) override {
    for (std::size_t k = 0; k < points.size(); ++k) {
      Point x(points[k].begin(), points[k].end());
      for (std::size_t i = 0; i < x.size(); ++i) {
        if (!(x[i] >= box.lower[i] && x[i] <= box.upper[i])) throw RunError("out of bounds");
        x[i] /= unit_;
      }
      Point gradient(x.size());
      losses[k] = loss_unit_ * formula_(x, gradient);
      for (std::size_t i = 0; !gradients.empty() && i < x.size(); ++i) {
        gradients[k][i] = loss_unit_ * gradient[i] / unit_;
      }
      ++evaluations;
    }
  }

  void draw(Random& random, double spread, std::span<double> point) const override {
    for (std::size_t i = 0; i < point.size(); ++i) {
      const double offset = 2 * spread * unit_ * (2 * random.uniform() - 1);
      point[i] = std::clamp(box.guesses[0][i] + offset, box.lower[i], box.upper[i]);
    }
  }

  void normalise(std::span<double> /*point*/) const override {}

  /// A step down the gradient that is short enough for the default `bowl`.
  void iterate(std::span<const double> point, std::span<double> next) override {
    Point x(point.begin(), point.end());
    for (double& value : x) value /= unit_;
    Point gradient(x.size());
    formula_(x, gradient);
    for (std::size_t i = 0; i < x.size(); ++i) {
      next[i] = std::clamp((x[i] - 0.05 * gradient[i]) * unit_, box.lower[i], box.upper[i]);
    }
  }

  [[nodiscard]] std::unique_ptr<Environment> environment() override {
    return std::make_unique<Builder>(*this);
  }

  double loss_at(std::span<const double> point) {
    double loss = 0;
    evaluate({&point, 1}, {&loss, 1}, {});
    return loss;
  }

  SearchSpace box;
  std::int64_t evaluations = 0;

 private:
  Formula formula_;
  double unit_;
  double loss_unit_;
};

inline SearchOptions options_for(std::string_view method,
                                 std::optional<std::int64_t> episodes = {}) {
  SearchOptions options;
  options.method = &method_named(method);
  options.episodes = episodes;
  options.constants = {{"layer_num", 2}, {"layer_dim", 16}};
  return options;
}

inline constexpr std::array<std::string_view, 4> population_methods = {"pso", "de", "cmaes", "nm"};

/// One for each distinct algorithm.
inline constexpr std::array<std::string_view, 9> every_method = {
    "auto", "lbfgs", "auto-grape", "pso", "de", "cmaes", "nm", "ri", "ddpg"};

}  // namespace qestim::detail::landscapes
