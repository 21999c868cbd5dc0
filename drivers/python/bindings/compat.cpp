// The module qestim._core.compat, which only qestim.quanestimation calls.

#include <nanobind/eigen/dense.h>
#include <nanobind/stl/complex.h>
#include <nanobind/stl/map.h>
#include <nanobind/stl/optional.h>
#include <nanobind/stl/pair.h>
#include <nanobind/stl/string.h>
#include <nanobind/stl/vector.h>

#include <chrono>

#include "core/adaptive/mzi_online.hpp"
#include "core/bounds/checks.hpp"
#include "core/bounds/gaussian.hpp"
#include "core/bounds/sampled_fisher.hpp"
#include "core/bounds/unchecked.hpp"
#include "core/design/isometry.hpp"
#include "core/information/information.hpp"
#include "core/numerics/blas_threads.hpp"
#include "core/numerics/error.hpp"
#include "core/operators/sic.hpp"
#include "core/operators/sic_detector.hpp"
#include "core/operators/sun.hpp"
#include "drivers/python/bindings/compat_bayes.hpp"
#include "drivers/python/bindings/compat_search.hpp"
#include "drivers/python/bindings/module.hpp"
#include "parallel/search/best_measurement.hpp"

namespace qestim::detail::compat {
namespace {

using Unlocked = nb::call_guard<nb::gil_scoped_release>;

template <std::size_t kAxes>
using Stack = nb::ndarray<const Complex, nb::ndim<kAxes>, nb::c_contig, nb::device::cpu>;

/// Runs `work` without the GIL. Ten times a second its tick lets Python handle signals, and calls
/// `report` unless that is None. What either raises ends the work, and is raised here.
void watch(nb::handle report, const std::function<void(const Tick&)>& work) {
  using Clock = std::chrono::steady_clock;
  constexpr std::chrono::milliseconds kPause(100);
  Clock::time_point next = Clock::now() + kPause;
  std::exception_ptr raised;
  const Tick tick = [&](Index episode, double best) {
    if (Clock::now() < next) return;
    const nb::gil_scoped_acquire locked;
    try {
      if (PyErr_CheckSignals() != 0) throw nb::python_error();
      if (!report.is_none()) report(episode, best);
    } catch (const nb::python_error&) {
      // The engine passes on only errors of its own.
      raised = std::current_exception();
      throw RunError("interrupted");
    }
    next = Clock::now() + kPause;
  };
  try {
    const HeldBlasThreads threads;
    const nb::gil_scoped_release unlocked;
    work(tick);
  } catch (...) {
    if (!raised) throw;
  }
  if (raised) std::rethrow_exception(raised);
}

Logarithmic logarithmic_named(const std::string& name) {
  return name == "SLD" ? Logarithmic::kSymmetric
                       : (name == "RLD" ? Logarithmic::kRight : Logarithmic::kLeft);
}

MziTarget mzi_target_named(const std::string& name) {
  return name == "MI" ? MziTarget::kMutualInformation : MziTarget::kSharpness;
}

void bind_checks(nb::module_& m) {
  m.def(
      "state_fault", [](const StateJet& state) { return fault_of([&] { check_state(state); }); },
      Unlocked());
  m.def(
      "povm_fault",
      [](const Povm& povm) { return fault_of([&] { check_povm(povm, povm.at(0).rows()); }); },
      Unlocked());
  m.def("channel_fault", [](const Matrices& operators) {
    std::vector<KrausJet> channel;
    for (const Matrix& op : operators) channel.push_back({op, {}});
    return fault_of([&] { check_channel(channel); });
  });
  m.def("check_weight", &check_weight);
}

void bind_operators(nb::module_& m) {
  nb::class_<Detector>(m, "Measurement")
      .def(nb::init_implicit<Povm>())
      .def("__len__", &Detector::size)
      .def("caveat", &Detector::caveat)
      .def("chances", &Detector::expectations, Unlocked())
      .def("element", &Detector::element)
      .def("elements", &Detector::elements, Unlocked());
  m.def("sic", nb::overload_cast<Index>(&sic_detector), Unlocked());
  m.def("sic_of", nb::overload_cast<const Vector&>(&sic_povm), Unlocked());
  m.def("su_generators", &su_generators, Unlocked());
  m.def(
      "orthonormal", [](const Matrix& tall) { return orthonormalise(tall).q; }, Unlocked());
  m.def("rotated", &rotated, Unlocked());
  m.def("fidelity", &fidelity, Unlocked());
  m.def("squeezing", &squeezing, Unlocked());
}

void bind_bounds(nb::module_& m) {
  nb::class_<StateJet>(m, "State")
      .def(nb::init<Matrix, Matrices>())
      .def_ro("rho", &StateJet::rho, nb::rv_policy::copy)
      .def_ro("drho", &StateJet::drho, nb::rv_policy::copy);
  m.def("cleaned", &cleaned, nb::arg(), nb::arg().none(), Unlocked());
  m.def("bloch_state", &any_bloch_state, Unlocked());
  m.def(
      "logarithmic",
      [](const StateJet& state, const std::string& kind, bool in_eigenbasis) {
        return logarithmic_derivatives(state, logarithmic_named(kind),
                                       in_eigenbasis ? Basis::kEigen : Basis::kOriginal);
      },
      Unlocked());
  m.def(
      "sld_fisher",
      [](const StateJet& state) -> RealMatrix {
        return SldInformation(Division::kPlain).compute(state);
      },
      Unlocked());
  m.def("rld_fisher", &rld_fisher, Unlocked());
  m.def("measured_information", &measured_information, Unlocked());
  m.def("counted_information", &counted_information, Unlocked());
  m.def(
      "programme",
      [](const StateJet& state, const RealMatrix& weight, bool holevo) {
        const Programme programme = holevo ? Programme::kHolevo : Programme::kNagaokaHayashi;
        return programme_bound(state, weight, programme).value;
      },
      Unlocked());
  m.def(
      "gaussian_fisher",
      [](const RealVector& mean, const RealMatrix& mean_slopes, const RealMatrix& moments,
         const std::vector<RealMatrix>& slopes) {
        const GaussianJet state{mean, mean_slopes, moments, slopes};
        return std::pair(gaussian_information(state, Uncertainty::kUnchecked).fisher,
                         fault_of([&] { std::ignore = gaussian_information(state); }));
      },
      Unlocked());
  m.def(
      "fitted_fisher",
      [](const RealVector& reference, const RealVector& shifted, double shift, int fit,
         std::optional<double> origin) {
        const SampledFisher found =
            sampled_fisher({reference, shifted, shift, Distribution(fit), origin});
        return std::pair(found.value, found.warning());
      },
      nb::arg(), nb::arg(), nb::arg(), nb::arg(), nb::arg().none(), Unlocked());
}

void bind_dynamics(nb::module_& m) {
  nb::class_<SteppedEquation>(m, "MasterEquation")
      .def(nb::init<RealVector, Matrices, Matrices, Matrices, std::vector<RealVector>, Matrices,
                    Index>());
  const nb::class_<Model> opaque(m, "Model");
  m.def("lindblad_model", &lindblad_model, Unlocked());
  m.def("kraus_model", &kraus_model, Unlocked());
  m.def("final_state", &final_state, Unlocked());
  m.def("pull_back", &pull_back, Unlocked());
  m.def("second_derivative", &second_derivative, Unlocked());
  m.def("trajectory", [](const Model& model, const Matrix& probe, const Pulse& pulse) {
    RowMajorMatrix all;
    watch(nb::none(), [&](const Tick& tick) { all = trajectory(model, probe, pulse, tick); });
    return all;
  });
}

void bind_searches(nb::module_& m) {
  nb::class_<SearchMethod>(m, "SearchMethod")
      .def(nb::init<std::string, std::uint64_t, std::map<std::string, double>>());
  nb::class_<DesignQuestion>(m, "DesignQuestion")
      .def(nb::init<Matrices, std::vector<Pulse>, std::vector<Detector>, std::string, std::string,
                    RealMatrix, double, double, std::string, Detector, Index>());
  nb::class_<SearchRecord>(m, "SearchRecord")
      .def(nb::init<>())
      .def_rw("keeps_all", &SearchRecord::keeps_all)
      .def_ro("figures", &SearchRecord::figures)
      .def_ro("rewards", &SearchRecord::rewards)
      .def_ro("probes", &SearchRecord::probes, nb::rv_policy::copy)
      .def_ro("pulses", &SearchRecord::pulses, nb::rv_policy::copy)
      .def_ro("povms", &SearchRecord::povms, nb::rv_policy::copy)
      .def_ro("warnings", &SearchRecord::warnings);
  m.def("optimise", [](const Model& model, const DesignQuestion& question,
                       const SearchMethod& method, SearchRecord& record, nb::handle report) {
    watch(report, [&](const Tick& tick) { optimise(model, question, method, record, tick); });
  });
  m.def("shortest_time",
        [](const Model& model, const DesignQuestion& question, const SearchMethod& method,
           double target, bool forward, SearchRecord& record, nb::handle report) {
          std::optional<double> time;
          watch(report, [&](const Tick& tick) {
            time = shortest_time(model, question, method, target, forward, record, tick);
          });
          return time;
        });
}

void bind_tables(nb::module_& m) {
  nb::class_<PriorTable>(m, "Prior")
      .def(nb::init<std::vector<RealVector>, RealVector, RealMatrix>());
  nb::class_<BayesOptions>(m, "BayesOptions")
      .def(nb::init<Povm, RealMatrix, RealMatrix, RealMatrix, RealMatrix>());
  nb::class_<StateTable>(m, "StateTable")
      .def(
          "__init__",
          [](StateTable* table, const PriorTable& prior, const Stack<3>& states,
             const Stack<4>& slopes, std::optional<double> eps) {
            const GivenStates given{static_cast<Index>(states.shape(1)),
                                    {states.data(), states.size()},
                                    {slopes.data(), slopes.size()}};
            const nb::gil_scoped_release unlocked;
            new (table) StateTable(prior, given, eps);
          },
          nb::arg(), nb::arg(), nb::arg(), nb::arg().none())
      .def("fault", &StateTable::fault)
      .def("first_loss", &StateTable::first_loss)
      .def("state_at", &StateTable::state_at)
      .def("working_point", &working_point, Unlocked())
      .def("bound", [](StateTable& table, const std::string& name, const Detector& povm,
                       const BayesOptions& options) {
        std::pair<Matrix, std::vector<std::string>> found;
        watch(nb::none(),
              [&](const Tick& tick) { found = table_bound(table, name, povm, options, tick); });
        return found;
      });
  nb::class_<TableInference>(m, "TableInference")
      .def(nb::init<StateTable&, Detector>(), nb::keep_alive<1, 2>())
      .def("observe", &TableInference::observe, Unlocked())
      .def("density", &TableInference::density)
      .def("log_likelihood", &TableInference::log_likelihood)
      .def("estimate", &TableInference::estimate)
      .def("shift_towards", &TableInference::shift_towards)
      .def("informative_shift", &TableInference::informative_shift, Unlocked());
  m.def(
      "best_measurement",
      [](const StateJet& state, const RealMatrix& weight, std::uint64_t seed) {
        return best_measurement(World(), state, weight, seed).elements();
      },
      Unlocked());
}

void bind_interferometer(nb::module_& m) {
  const nb::class_<MziProbe> probe(m, "MziProbe");
  const nb::class_<PhaseRule> rule(m, "PhaseRule");
  m.def("mzi_probe", &probe_from_inputs);
  m.def("phase_rule", &phase_rule);
  nb::class_<MziPosterior>(m, "MziPosterior")
      .def(nb::init<const MziProbe&, PhaseRule>())
      .def("observe", &MziPosterior::observe, Unlocked())
      .def(
          "best_phase",
          [](const MziPosterior& posterior, const std::string& target) {
            return posterior.best_phase(mzi_target_named(target));
          },
          Unlocked())
      .def("mean_rotor",
           [](const MziPosterior& posterior) { return posterior.distribution().moment(1); });
  m.def("optimise_phases",
        [](const MziProbe& state, const PhaseRule& prior, const std::string& target,
           const std::vector<std::vector<double>>& guesses, const SearchMethod& method,
           SearchRecord& record, nb::handle report) {
          watch(report, [&](const Tick& tick) {
            optimise_phases(state, prior, mzi_target_named(target), guesses, method, record, tick);
          });
        });
}

}  // namespace
}  // namespace qestim::detail::compat

void qestim::detail::bind_compat(nb::module_& module) {
  nb::module_ m = module.def_submodule("compat");
  compat::bind_checks(m);
  compat::bind_operators(m);
  compat::bind_bounds(m);
  compat::bind_dynamics(m);
  compat::bind_searches(m);
  compat::bind_tables(m);
  compat::bind_interferometer(m);
}
