#include "core/steppers/rotating_frame.hpp"

#include <algorithm>
#include <limits>
#include <optional>

#include "core/bands/band_operators.hpp"
#include "core/numerics/rounding.hpp"

namespace qestim::detail {
namespace {

RealVector turning_rates_of(const Superoperator& map, Index levels) {
  RealVector rates = RealVector::Zero(levels);
  for (const Sandwich& part : map) {
    if (part.right.rows() == 0) rates += (part.factor * part.left.diagonal()).imag() / 2;
  }
  return rates;
}

/// Whether each entry of the sandwich's operators changes the rate by the same amount, which for
/// one that acts from one side is none.
bool keeps_differences(const Sandwich& part, const RealVector& rates) {
  const double slack = kRounding * rates.cwiseAbs().maxCoeff();
  std::optional<double> change = part.right.rows() == 0 ? std::optional(0.0) : std::nullopt;
  for (const Operator* const side : {&part.left, &part.right}) {
    const auto op = side->whole();
    for (Index row = 0; row < op->rows(); ++row) {
      for (SparseMatrix::InnerIterator it(*op, row); it; ++it) {
        const double own = rates[row] - rates[it.col()];
        if (!change) change = own;
        if (!(std::abs(own - *change) <= slack)) return false;
      }
    }
  }
  return true;
}

void remove_turn(Superoperator& map) {
  for (Sandwich& part : map) {
    if (part.right.rows() > 0) continue;
    SparseMatrix op = *part.left.whole();
    for (Index row = 0; row < op.rows(); ++row) {
      for (SparseMatrix::InnerIterator it(op, row); it; ++it) {
        if (it.col() == row) it.valueRef() = (part.factor * it.value()).real() / part.factor;
      }
    }
    part.left = op;
  }
  std::erase_if(map, [](const Sandwich& part) { return part.left.is_zero(); });
}

class FrameAction final : public ExponentialAction {
 public:
  FrameAction(RotatingFrame own, Layout layout)
      : frame(std::move(own)), layout_(std::move(layout)) {
    for (const Generator::Term& term : frame.terms)
      norms_.push_back(norm_bound(term.jet[0], layout_));
  }

  FoundError forward(const RealMatrix& exponents, RealJet& state) override {
    FoundError error = rest->forward(exponents, state);
    error.size *= share_of_rounding(exponents);
    turn(exponents, 1, state);
    return error;
  }

  RealMatrix differentiate(const RealMatrix& exponents, RealJet& state, const ToCostate& to_costate,
                           bool by_exponents) override {
    RealVector by_turns = RealVector::Zero(exponents.rows());
    const auto in_frame = [&](RealJet& jet) {
      turn(exponents, 1, jet);
      const RealJet last = by_exponents ? jet : RealJet();
      to_costate(jet);
      if (last.size() > 0) by_turns = slopes(last, jet);
      turn(exponents, -1, jet);
    };
    RealMatrix by_rest = rest->differentiate(exponents, state, in_frame, by_exponents);
    if (by_exponents) by_rest.colwise() += by_turns;
    return by_rest;
  }

  RotatingFrame frame;
  std::unique_ptr<ExponentialAction> rest;

 private:
  /// Of the rounding that a series on the whole generator would have. An error in a phase moves no
  /// eigenvalue, and lifts a vanishing probability by its square; it counts in full once it could
  /// spoil a measurement's Fisher information.
  [[nodiscard]] double share_of_rounding(const RealMatrix& exponents) const {
    constexpr double kNotablePhaseError = 1e-5;
    double left = 2 + std::sqrt(double(exponents.cols()));
    double turned = 0;
    for (Index k = 0; k < exponents.rows(); ++k) {
      const double reach = exponents.row(k).lpNorm<1>();
      const RealVector& rates = frame.rates[k];
      left += reach * norms_[k];
      if (rates.size() > 0) turned += reach * (rates.maxCoeff() - rates.minCoeff());
    }
    const double felt = std::min(
        1.0, std::pow(std::numeric_limits<double>::epsilon() * turned / kNotablePhaseError, 2));
    return (left + felt * turned) / (left + turned);
  }

  /// Calls `visit(i, j, place)` for the entries above the diagonal.
  void for_each_coherence(const auto& visit) const {
    for (Index block = 0; block < (layout_.blocks ? layout_.blocks->count() : 1); ++block) {
      const Index rows = layout_.blocks ? layout_.blocks->rows(block) : layout_.dimension;
      const Index first = layout_.blocks ? layout_.blocks->first_coordinate(block) : 0;
      std::vector<Index> levels(rows);
      for (Index i = 0; i < rows; ++i)
        levels[i] = layout_.blocks ? layout_.blocks->level(block, i) : i;
      for (Index i = 0; i < rows; ++i) {
        for (Index j = i + 1; j < rows; ++j)
          visit(levels[i], levels[j], EntryPlace(rows, i, j, first));
      }
    }
  }

  /// Only the first process has a state.
  void turn(const RealMatrix& exponents, double way, RealJet& jet) const {
    if (jet.size() == 0) return;
    RealVector angles = RealVector::Zero(layout_.dimension);
    for (Index k = 0; k < exponents.rows(); ++k) {
      if (frame.rates[k].size() > 0) angles += way * exponents.row(k).sum() * frame.rates[k];
    }
    const Vector phases = angles.unaryExpr([](double angle) { return std::polar(1.0, angle); });
    for_each_coherence([&](Index i, Index j, EntryPlace place) {
      const Complex phase = phases[i] * std::conj(phases[j]);
      for (Index order = 0; order < jet.rows(); ++order) {
        const double x = jet(order, place.real);
        const double y = jet(order, place.imaginary);
        jet(order, place.real) = phase.real() * x - phase.imag() * y;
        jet(order, place.imaginary) = phase.real() * y + phase.imag() * x;
      }
    });
  }

  [[nodiscard]] RealVector slopes(const RealJet& state, const RealJet& costate) const {
    RealVector by_angles = RealVector::Zero(layout_.dimension);
    for_each_coherence([&](Index i, Index j, EntryPlace place) {
      const double slope = costate.col(place.imaginary).dot(state.col(place.real)) -
                           costate.col(place.real).dot(state.col(place.imaginary));
      by_angles[i] += slope;
      by_angles[j] -= slope;
    });
    return RealVector::NullaryExpr(std::ssize(frame.rates), [&](Index k) {
      return frame.rates[k].size() > 0 ? frame.rates[k].dot(by_angles) : 0;
    });
  }

  Layout layout_;
  std::vector<double> norms_;
};

}  // namespace

RotatingFrame::RotatingFrame(const std::vector<Generator::Term>& all, const Layout& layout)
    : terms(all) {
  for (Generator::Term& term : terms) {
    RealVector own = turning_rates_of(term.jet[0], layout.dimension);
    const auto commutes = [&](const Generator::Term& other) {
      return std::ranges::all_of(other.jet, [&](const Superoperator& map) {
        return std::ranges::all_of(
            map, [&](const Sandwich& part) { return keeps_differences(part, own); });
      });
    };
    const bool is_free = !own.isZero(0) && std::ranges::all_of(all, commutes);
    if (is_free) remove_turn(term.jet[0]);
    rates.push_back(is_free ? std::move(own) : RealVector());
  }
}

bool RotatingFrame::suits(const std::vector<Generator::Term>& all, const Layout& layout) {
  return (layout.blocks && layout.tiers == 1) || is_banded(all, layout);
}

bool RotatingFrame::turns() const {
  return std::ranges::any_of(rates, [](const RealVector& own) { return own.size() > 0; });
}

std::unique_ptr<ExponentialAction> in_rotating_frame(
    RotatingFrame frame, const Layout& layout,
    const std::function<std::unique_ptr<ExponentialAction>(const std::vector<Generator::Term>&)>&
        make) {
  auto action = std::make_unique<FrameAction>(std::move(frame), layout);
  action->rest = make(action->frame.terms);
  return action;
}

}  // namespace qestim::detail
