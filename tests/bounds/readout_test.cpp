#include <gtest/gtest.h>

#include "core/objectives/objective.hpp"
#include "tests/bounds/random_states.hpp"

namespace qestim::testing {
namespace {

using detail::CountTable;
using detail::Detector;
using detail::LossGradient;
using detail::Readout;
using detail::ReadoutNumbers;
using detail::TableJet;

constexpr double kCycle = 1.7;

std::unique_ptr<detail::Objective> timed_objective(Index unknowns) {
  return detail::make_objective({.kind = &detail::objective_named("cfim"),
                                 .weight = RealMatrix::Identity(unknowns, unknowns),
                                 .per_time = true});
}

template <class Function>
double slope_by_differences(const Function& f) {
  constexpr double kStep = 1e-5;
  return (f(kStep) - f(-kStep)) / (2 * kStep);
}

TableJet random_table_jet(RandomStates& random, Index rows, Index columns) {
  return {random.matrix(rows, columns).cwiseAbs(),
          {random.matrix(rows, columns).real(), random.matrix(rows, columns).real()}};
}

TableJet moved_table_jet(TableJet jet, double step, const TableJet& change) {
  jet.value += step * change.value;
  for (std::size_t a = 0; a < jet.derivatives.size(); ++a)
    jet.derivatives[a] += step * change.derivatives[a];
  return jet;
}

Matrix random_hermitian_change(RandomStates& random, Index d) {
  const Matrix matrix = random.matrix(d, d);
  return matrix + matrix.adjoint();
}

TEST(Readout, TheLossHasItsSlopeByEveryNumberOfTheDetectorAndByTheCycle) {
  RandomStates random(50);
  const Povm povm = random.povm(3, 4);
  const ReadoutNumbers numbers{random_table_jet(random, 5, 4), random_table_jet(random, 5, 1)};
  const ReadoutNumbers change{random_table_jet(random, 5, 4), random_table_jet(random, 5, 1)};
  const Matrix of_element = random_hermitian_change(random, 3);
  const auto objective = timed_objective(2);
  for (const bool as_ket : {true, false}) {
    const StateJet state = state_of(random.factors(3, as_ket ? 1 : 3, 2), as_ket);
    const auto loss = [&](double of_numbers, double of_povm, double cycle, LossGradient* gradient) {
      Povm elements = povm;
      elements[2] += of_povm * of_element;
      const Readout readout({moved_table_jet(numbers.confusion, of_numbers, change.confusion),
                             moved_table_jet(numbers.photons, of_numbers, change.photons)});
      return objective->timed_loss(state, Detector(elements).with(readout), kCycle + cycle,
                                   gradient);
    };
    LossGradient gradient;
    const double size = loss(0, 0, 0, &gradient);
    EXPECT_NEAR(gradient.detector.readout.along(change),
                slope_by_differences([&](double s) { return loss(s, 0, 0, nullptr); }),
                1e-6 * size);
    EXPECT_NEAR(Detector(povm).slope_along(gradient.detector, 2, of_element.sparseView()),
                slope_by_differences([&](double s) { return loss(0, s, 0, nullptr); }),
                1e-6 * size);
    EXPECT_NEAR(gradient.cycle,
                slope_by_differences([&](double s) { return loss(0, 0, s, nullptr); }),
                1e-6 * size);
  }
}

TEST(Readout, TheInformationHasItsSlopeByAnObservableAndByTheCycle) {
  RandomStates random(51);
  const Matrix op = random_hermitian_change(random, 4);
  const Matrix change = random_hermitian_change(random, 4);
  const auto objective = timed_objective(1);
  const auto detector = [&](double step) {
    return Detector::of_observable(Matrix(op + step * change).sparseView());
  };
  for (const bool as_ket : {true, false}) {
    const StateJet state = state_of(random.factors(4, as_ket ? 1 : 4, 1), as_ket);
    const auto loss = [&](double step, double cycle) {
      return objective->timed_loss(state, detector(step), kCycle + cycle, nullptr);
    };
    LossGradient gradient;
    const double size = -objective->timed_loss(state, detector(0), kCycle, &gradient);
    EXPECT_NEAR(detector(0).slope_along(gradient.detector, 0, change.sparseView()),
                slope_by_differences([&](double s) { return loss(s, 0); }), 1e-6 * size);
    EXPECT_NEAR(gradient.cycle, slope_by_differences([&](double s) { return loss(0, s); }),
                1e-6 * size);
  }
}

TEST(Readout, ACountTableHasPoissonsMomentsAndBoundsItsTails) {
  for (const double mean : {0.0, 1e-200, 0.03, 1.0, 29.5, 70.0, 144.0, 1e3, 1e6, 1e7}) {
    const CountTable table(RealVector::Constant(1, mean));
    const CountTable::Band& band = table.bands()[0];
    const Index rows = band.chances.rows();
    const Index end = band.first_count + rows;
    EXPECT_GE(band.first_count, detail::count_floor(mean));
    EXPECT_LE(end, detail::count_limit(mean));
    EXPECT_LE(double(rows), detail::most_count_rows(mean));
    const RealVector offsets =
        RealVector::LinSpaced(rows, double(band.first_count) - mean, double(end - 1) - mean);
    EXPECT_NEAR(band.chances.col(0).sum(), 1, 1e-12) << mean;
    EXPECT_NEAR(band.chances.col(1).dot(offsets), 1, 1e-11) << mean;
    EXPECT_NEAR(band.chances.col(2).dot(offsets.cwiseAbs2()), 2, 1e-8) << mean;
    double outside = 0;
    for (Index k = 0; k < rows; ++k) {
      outside += detail::poisson_chance(end + k, mean);
      if (k < band.first_count) outside += detail::poisson_chance(band.first_count - 1 - k, mean);
    }
    EXPECT_LE(outside, table.tail()) << mean;
    EXPECT_LT(table.tail(), detail::kLeastCountChance) << mean;
  }
}

}  // namespace
}  // namespace qestim::testing
