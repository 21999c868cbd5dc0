#include "core/model/time_function.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cmath>
#include <map>

#include "core/numerics/error.hpp"

namespace qestim::detail {
namespace {

class Combination : public TimeSource {
 public:
  Combination(TimeFunction::Formula formula, std::vector<TimeFunction> parts)
      : formula_(std::move(formula)), parts_(std::move(parts)) {
    std::erase_if(parts_, [](const TimeFunction& part) { return !part; });
  }

  void evaluate(double time, ScalarJet& jet) override { formula_(time, jet); }

  bool is_calm(double from, double to, double duration, Watch watch) override {
    return std::ranges::all_of(
        parts_, [&](const TimeFunction& part) { return part->is_calm(from, to, duration, watch); });
  }

  std::vector<Edge> edges(double duration) override {
    std::multimap<double, Edge> sorted;
    for (const TimeFunction& part : parts_) {
      for (const Edge& edge : part->edges(duration)) sorted.emplace(edge.before, edge);
    }
    std::vector<Edge> merged;
    for (const auto& [before, edge] : sorted) {
      if (merged.empty() || before >= merged.back().after) {
        merged.push_back(edge);
        continue;
      }
      if (!edge.moves_with(merged.back())) {
        throw KinkError(fmt::format(
            "two edges of one decay meet at t = {:g}, and an unknown moves them apart, so there is "
            "no derivative by it",
            before));
      }
      merged.back().after = std::max(merged.back().after, edge.after);
      merged.back().repeats = merged.back().repeats && edge.repeats;
    }
    return merged;
  }

  Waves waves() override {
    Waves all{{}, !parts_.empty()};
    for (const TimeFunction& part : parts_) {
      const Waves own = part->waves();
      all.frequencies.insert(all.frequencies.end(), own.frequencies.begin(), own.frequencies.end());
      all.is_periodic = all.is_periodic && own.is_periodic;
    }
    return all;
  }

  [[nodiscard]] bool varies() const override {
    return parts_.empty() ||
           std::ranges::any_of(parts_, [](const TimeFunction& part) { return part->varies(); });
  }

 private:
  TimeFunction::Formula formula_;
  std::vector<TimeFunction> parts_;
};

class OfLoneUnknown final : public Combination {
 public:
  OfLoneUnknown(const TimeFunction& whole, std::size_t which)
      : Combination([whole](double time, ScalarJet& jet) { whole->evaluate(time, jet); }, {whole}),
        which_(which) {}

  void evaluate(double time, ScalarJet& jet) override {
    Combination::evaluate(time, jet);
    if (jet.derivatives.size() > which_) jet.derivatives = {jet.derivatives[which_]};
  }

  std::vector<Edge> edges(double duration) override {
    std::vector<Edge> found = Combination::edges(duration);
    for (Edge& edge : found) {
      if (edge.velocity.empty()) continue;
      const double own = edge.velocity[which_];
      edge.velocity.assign(own == 0 ? 0 : 1, own);
    }
    return found;
  }

 private:
  std::size_t which_;
};

void multiply_jet(ScalarJet& product, const ScalarJet& factor, bool conjugate) {
  const auto read = [&](Complex z) { return conjugate ? std::conj(z) : z; };
  for (Complex& derivative : product.derivatives) derivative *= read(factor.value);
  for (std::size_t a = 0; a < factor.derivatives.size(); ++a) {
    product.derivatives[a] += product.value * read(factor.derivatives[a]);
  }
  product.value *= read(factor.value);
}

/// The last of its three factors is conjugated.
class ProductOfThree final : public Combination {
 public:
  ProductOfThree(const std::array<TimeFunction, 3>& factors, std::size_t unknowns)
      : Combination({}, {factors.begin(), factors.end()}), factors_(factors), unknowns_(unknowns) {}

  void evaluate(double time, ScalarJet& jet) override { multiply(time, factors_.size(), jet); }

  [[nodiscard]] Holds holds() const override {
    Holds all{.time = false};
    for (const TimeFunction& factor : factors_) {
      if (!factor) continue;
      const Holds own = factor->holds();
      all = {all.time || own.time, all.values || own.values, all.varied || own.varied};
    }
    return all;
  }

  double pull_back(double time, std::span<const Complex> by_jet,
                   std::span<double> by_values) override {
    double by_time = 0;
    ScalarJet others;
    for (std::size_t k = 0; k < factors_.size(); ++k) {
      if (!factors_[k]) continue;
      multiply(time, k, others);
      others.derivatives.insert(others.derivatives.begin(), others.value);
      std::vector<Complex> by_factor(by_jet.size());
      add_product_slope(by_jet, others.derivatives, by_factor);
      for (Complex& z : by_factor) z = k == kConjugated ? std::conj(z) : z;
      by_time += factors_[k]->pull_back(time, by_factor, by_values);
    }
    return by_time;
  }

 private:
  static constexpr std::size_t kConjugated = 2;

  void multiply(double time, std::size_t left_out, ScalarJet& product) {
    product.value = 1;
    product.derivatives.assign(unknowns_, 0);
    for (std::size_t k = 0; k < factors_.size(); ++k) {
      if (!factors_[k] || k == left_out) continue;
      factors_[k]->evaluate(time, factor_);
      multiply_jet(product, factor_, k == kConjugated);
    }
  }

  std::array<TimeFunction, 3> factors_;
  std::size_t unknowns_;
  ScalarJet factor_;
};

}  // namespace

void add_product_slope(std::span<const Complex> by_product, std::span<const Complex> factor,
                       std::span<Complex> by_x) {
  // A factor of zero cuts off whatever lies behind it, even an infinite slope.
  for (std::size_t k = 0; k < by_product.size(); ++k) {
    if (factor[k] != 0.0) by_x[0] += factor[k] * by_product[k];
    if (k > 0 && factor[0] != 0.0) by_x[k] += factor[0] * by_product[k];
  }
}

bool Edge::moves_with(const Edge& other) const {
  return std::ranges::equal(velocity, other.velocity, [](double a, double b) {
    return std::abs(a - b) <= 1e-9 * std::abs(a);
  });
}

TimeFunction::TimeFunction(Formula formula, std::vector<TimeFunction> parts)
    : source_(std::make_shared<Combination>(std::move(formula), std::move(parts))) {}

TimeFunction TimeFunction::product(const TimeFunction& scale, const TimeFunction& left,
                                   const TimeFunction& right, std::size_t unknowns) {
  if (!left && !right) return scale;
  return TimeFunction(std::make_shared<ProductOfThree>(std::array{scale, left, right}, unknowns));
}

TimeFunction TimeFunction::with_lone_unknown(std::size_t which) const {
  return source_ ? TimeFunction(std::make_shared<OfLoneUnknown>(*this, which)) : *this;
}

ScalarJet TimeFunction::operator()(double time) const {
  ScalarJet jet;
  source_->evaluate(time, jet);
  return jet;
}

}  // namespace qestim::detail
