#include "core/model/time_function.hpp"

#include <fmt/format.h>

#include <algorithm>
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

}  // namespace

bool Edge::moves_with(const Edge& other) const {
  return std::ranges::equal(velocity, other.velocity, [](double a, double b) {
    return std::abs(a - b) <= 1e-9 * std::abs(a);
  });
}

TimeFunction::TimeFunction(Formula formula, std::vector<TimeFunction> parts)
    : source_(std::make_shared<Combination>(std::move(formula), std::move(parts))) {}

TimeFunction TimeFunction::with_lone_unknown(std::size_t which) const {
  return source_ ? TimeFunction(std::make_shared<OfLoneUnknown>(*this, which)) : *this;
}

ScalarJet TimeFunction::operator()(double time) const {
  ScalarJet jet;
  source_->evaluate(time, jet);
  return jet;
}

}  // namespace qestim::detail
