#include <fmt/format.h>
#include <fmt/ranges.h>

#include "core/bounds/crossing.hpp"
#include "core/bounds/model_limits.hpp"
#include "core/bounds/pulse_crossing.hpp"
#include "core/dynamics/ensemble_stage.hpp"
#include "core/dynamics/timeline.hpp"
#include "core/information/deviations.hpp"
#include "core/model/inspection.hpp"
#include "core/numerics/error.hpp"
#include "core/operators/sic_detector.hpp"
#include "core/steppers/exponential_action.hpp"
#include "drivers/formats/text.hpp"
#include "drivers/tasks/attainable.hpp"
#include "drivers/tasks/cutoff_report.hpp"
#include "drivers/tasks/evaluate/cost.hpp"
#include "drivers/tasks/evaluate/emission.hpp"
#include "drivers/tasks/evaluate/figure_text.hpp"
#include "drivers/tasks/evaluate/figures.hpp"
#include "drivers/tasks/evaluate/files.hpp"
#include "drivers/tasks/evaluate/robust.hpp"
#include "drivers/tasks/member_report.hpp"
#include "drivers/tasks/noise_report.hpp"
#include "drivers/tasks/state_report.hpp"
#include "drivers/tasks/step_report.hpp"
#include "drivers/tasks/task_checkpoints.hpp"
#include "drivers/tasks/task_progress.hpp"
#include "parallel/grid.hpp"

namespace qestim::detail {
namespace {

constexpr double kNoFigure = std::numeric_limits<double>::quiet_NaN();

/// One run of the task.
class Evaluation {
 public:
  Evaluation(const EvaluateRequest& request, const Setup& setup, const DesignState& state,
             TaskOutput& output, Logbook& logbook, const EvaluationCost& cost)
      : request_(request),
        setup_(setup),
        solver_(setup.solver),
        design_(state.design),
        output_(output),
        logbook_(logbook),
        model_(setup.model),
        times_(cost) {
    request.moving.apply_to(model_);
    model_.duration = state.duration.value_or(model_.duration);
    if (!request.given && request.wants_quantum()) given_povm_ = given_detector(setup, state);
    if (!request.wants_classical()) return;
    if (!request.given) {
      povm_ = current_detector(setup, design_.povm);
    } else if (request.given->state) {
      povm_ = sic_detector(request.given->state->rho.rows());
    }
  }

  /// The part of the work that ranks can share: the members at the end. Collective.
  void evaluate_members(const Team& team) {
    if (request_.given || (!model_.ensemble && !model_.robust)) return;
    const Progress part = next_part(std::exchange(times_.members, 0));
    if (model_.robust) {
      robust_.emplace(request_, model_, solver_, design_, povm_, given_povm_).finish(team);
    }
    if (!model_.ensemble) return;
    EnsembleStage stage(model_, solver_);
    stage.share_members(team);
    const Pulse played = as_played(model_, design_.pulse);
    mean_ = stage.checked_mean({amplitudes(played), &design_.probe});
  }

  /// On the master, after `evaluate_members`.
  Json run() {
    if (!request_.given) timeline_ = make_timeline();
    if (!povm_.caveat().empty()) output_.warn(povm_.caveat());
    Json entry = Json::object();
    add_final_figures(entry);
    if (request_.trace) write_trace();
    if (request_.target) {
      const Progress part = next_part(times_.target);
      entry["target_time"] = to_json(find_target(*request_.target));
    }
    if (!request_.given && model_.depends_on_time()) {
      const Progress part = next_part(times_.step_check);
      const auto change = [this](Index steps, const SolverOptions& solver) {
        return logbook_
            .answer(
                static_cast<double>(steps),
                [&] { return std::vector{Evaluation(*this, steps, solver).change_from(*this)}; })
            .at(0);
      };
      report_step_error(model_, solver_, "each quantity", change, entry, output_);
    }
    if (request_.given) return entry;
    const Stage* const solved =
        (emitted_ ? emitted_->propagator() : timeline_->propagator()).first_stage();
    report_steady_state(model_, solver_, design_, entry, output_, solved);
    report_sequence_and_noise(model_, solver_, design_, entry, output_, solved);
    return entry;
  }

 private:
  /// The same evaluation on other steps.
  Evaluation(const Evaluation& first, Index steps, const SolverOptions& solver)
      : request_(first.request_),
        setup_(first.setup_),
        solver_(solver),
        design_(first.design_),
        output_(first.output_),
        logbook_(first.logbook_),
        model_(first.model_.with_grid(first.model_.segments, steps)),

        povm_(first.povm_) {
    evaluate_members(lone_team());
    timeline_ = make_timeline();
  }

  [[nodiscard]] std::unique_ptr<Timeline> make_timeline() const {
    const bool pauses_later = request_.trace || request_.target || model_.depends_on_time();
    auto timeline = std::make_unique<Timeline>(model_, solver_, design_, logbook_, pauses_later);
    if (mean_) timeline->adopt_final_state(mean_->value.state);
    return timeline;
  }

  [[nodiscard]] StateFigures figures_of(const StateJet& state) const {
    return {request_, state, povm_, solver_.backend.get()};
  }

  [[nodiscard]] Progress next_part(double seconds) {
    const double before = std::exchange(seconds_begun_, seconds_begun_ + seconds);
    return {before, seconds_begun_, times_.seconds()};
  }

  /// The largest relative change of what `first` has reported.
  double change_from(const Evaluation& first) {
    std::vector<std::string> unheard;
    const StateJet last = final_state(unheard);
    const Progress closing(1, 1);
    StateFigures last_figures = figures_of(last);
    double change = 0;
    if (first.written_state_)
      change = relative_state_change({&*first.written_state_, 1}, {&last, 1});
    for (const auto& [quantity, value] : first.final_values_) {
      const Matrix other = figure(quantity, last_figures, model_.duration).value;
      change = std::max(change, relative_change(value, other));
    }
    if (!first.crossing_) return change;
    const auto& [time, value] = *first.crossing_;
    const StateJet state = timeline_->at(time);
    StateFigures figures = figures_of(state);
    const Matrix other = figure(request_.target->quantity, figures, time).value;
    return std::max(change, relative_change(Figure::number(value).value, other));
  }

  /// A limit takes the nuisances as known, which can only raise it.
  Figure of_the_model(Quantity quantity, double time) {
    if (quantity == Quantity::kEmissionQfim) {
      if (!emitted_) emitted_.emplace(request_, model_, solver_, design_);
      return emitted_->at(time, output_);
    }
    if (!lone_model_) lone_model_ = model_.with_lone_unknown(request_.wanted()[0]);
    const Model& model = *lone_model_;
    if (quantity == Quantity::kChannelLimit) {
      return Figure::certified(
          unchecked_channel_limit(channel_of(model, solver_, design_.pulse, time), request_.uses));
    }
    if (!control_limit_) control_limit_ = control_limit_of(model, solver_, kControlLimitStretches);
    return Figure::number(control_limit_->at(time));
  }

  Figure figure(Quantity quantity, StateFigures& figures, double time) {
    if (robust_ && RobustEvaluation::covers(quantity)) return robust_->of(quantity, time);
    return in_cycles(
        is_of_the_model(quantity) ? of_the_model(quantity, time) : figures.of(quantity), quantity,
        request_, time + model_.overhead);
  }

  /// Nothing, with one warning for each quantity, at a time where it has no value.
  std::optional<Matrix> figure_on_the_way(Quantity quantity, StateFigures& figures, double time) {
    std::string cause;
    try {
      return figure(quantity, figures, time).value;
    } catch (const InputError& error) {
      cause = error.what();
    } catch (const RunError& error) {
      cause = error.what();
    }
    if (std::ranges::count(gapped_, quantity) == 0) {
      gapped_.push_back(quantity);
      output_.warn(fmt::format("{} has no value at some times, first at t = {:.6g}: {}",
                               name_of(quantity), time, cause));
    }
    return std::nullopt;
  }

  /// A gap in a saved answer has had its warning.
  void note_gap(Quantity quantity, double value) {
    if (std::isnan(value) && std::ranges::count(gapped_, quantity) == 0)
      gapped_.push_back(quantity);
  }

  StateJet final_state(std::vector<std::string>& warnings) {
    if (request_.given) return request_.given->state.value_or(StateJet{});
    const auto is_limit = [](Quantity q) { return form_of(q) == QuantityForm::kLimit; };
    if (std::ranges::any_of(request_.quantities, is_limit) && holds_unknowns(design_.probe)) {
      warnings.emplace_back(
          "the limits hold for probes that do not contain the unknown; this does");
    }
    if (std::ranges::all_of(request_.quantities, is_of_the_model)) return {};
    return timeline_->final_state(warnings);
  }

  void add_final_figure(Quantity quantity, const StateJet& state, StateFigures& figures,
                        Json& entry, std::vector<std::string>& lines) {
    const std::string name = name_of(quantity);
    if (form_of(quantity) == QuantityForm::kFile) {
      const SharedBlocks& blocks = model_.observed ? model_.observed.symmetry : model_.symmetry;
      const bool is_list =
          quantity == Quantity::kState && !request_.given && blocks && blocks->qubits() > 0;
      entry[name] = is_list ? write_block_files(state, blocks, output_)
                            : Json(write_operator_files(quantity, state, request_.basis, output_));
      if (model_.depends_on_time()) written_state_ = state;
      return;
    }
    const Figure found = figure(quantity, figures, model_.duration);
    if (found.value.hasNaN()) throw RunError(name + " overflows; choose other units");
    entry[name] = figure_as_json(quantity, found.value);
    final_values_.emplace_back(quantity, found.value);
    if (found.gap) entry[name + "_gap"] = *found.gap;
    if (found.error) entry[name + "_error"] = to_json(*found.error);
    const QuantityForm form = form_of(quantity);
    const bool is_rate = (request_.per_time && form != QuantityForm::kSensitivities &&
                          form != QuantityForm::kSqueezing) ||
                         (model_.settles && quantity == Quantity::kEmissionQfim);
    lines.push_back(fmt::format("{} = {}{}", name, figure_in_words(quantity, found),
                                !is_rate                       ? ""
                                : form == QuantityForm::kBound ? " in a unit of time"
                                                               : " per unit of time"));
  }

  void add_final_figures(Json& entry) {
    std::vector<std::string> warnings;
    const StateJet state = [&] {
      const Progress part = next_part(times_.final_state);
      return final_state(warnings);
    }();
    const Progress part = next_part(times_.final_figures);
    StateFigures figures = figures_of(state);
    std::vector<std::string> lines;
    for (const Quantity quantity : request_.quantities) {
      try {
        add_final_figure(quantity, state, figures, entry, lines);
      } catch (const InputError& error) {
        throw RunError(fmt::format("{} has no value: {}", name_of(quantity), error.what()));
      }
    }
    if (request_.wants({Quantity::kSld, Quantity::kRld, Quantity::kLld}))
      figures.check_eigenvalues();
    for (const std::string& warning : warnings) output_.warn(warning);
    for (const std::string& warning : figures.warnings()) output_.warn(warning);
    add_precision(state, figures, entry);
    for (std::string& line : lines) output_.summarise(std::move(line));
    for (const std::string& warning : request_.moving.warnings) output_.warn(warning);
    if (!request_.given && state.rho.size() > 0)
      report_skipping(
          model_, solver_, design_, [&] { return state.noise; }, entry, output_);
    if (robust_) robust_->report(entry, output_);
    if (mean_) report_ensemble(*mean_, solver_.tolerance, entry, output_);
  }

  /// From a Fisher matrix that the quantities have needed anyway, and have warned of; and from the
  /// job's measurement, if it has one.
  void add_precision(const StateJet& state, StateFigures& figures, Json& entry) const {
    using enum Quantity;
    const std::optional<Quantity> kind = request_.fisher_of_precision();
    if (!kind) return;
    const bool is_quantum = kind == kQfim;
    Attained attained{{}, model_.cycle(), !is_quantum};
    if (robust_) {
      attained = robust_->attained(false);
    } else {
      const RealMatrix fisher = figures.of(*kind).value.real();
      if (!fisher.allFinite()) return;
      attained.deviations = deviations_of_fisher(fisher);
    }
    entry["precision"] = json_list(attained.deviations);
    const bool adds_measured = is_quantum && !given_povm_.empty();
    if (adds_measured) {
      attained =
          robust_ ? robust_->attained(true) : attained_with(given_povm_, state, model_.cycle());
      entry["measured_precision"] = json_list(attained.deviations);
    }
    report_photon_tail(adds_measured ? given_povm_ : povm_, entry);
    const bool counts_time = model_.overhead > 0 || request_.per_time ||
                             request_.wants({kSensitivity, kQuantumSensitivity});
    if (counts_time) entry["cycle"] = model_.cycle();
    if (counts_time && robust_)
      entry["robust"]["sensitivity"] = json_list(sensitivities_of(attained, request_.nuisances));
    if (counts_time || adds_measured)
      summarise_attained(setup_, request_.unknowns, nullptr, attained, counts_time, output_);
  }

  void write_trace() {
    const Progress part = next_part(times_.trace);
    std::vector<std::string> header{"t"};
    std::vector<std::pair<Quantity, Index>> first_columns;
    for (const Quantity quantity : request_.quantities) {
      const std::vector<std::string> names = trace_names(quantity, request_);
      if (!names.empty()) first_columns.emplace_back(quantity, std::ssize(header));
      header.insert(header.end(), names.begin(), names.end());
    }
    RealMatrix rows = RealMatrix::Constant(model_.steps + 1, std::ssize(header), kNoFigure);
    for (Index k = 0; k <= model_.steps; ++k) {
      const Progress step(double(k), double(k + 1), double(model_.steps + 1));
      const double time = rows(k, 0) =
          model_.duration * (static_cast<double>(k) / static_cast<double>(model_.steps));
      const std::vector<double> row = logbook_.answer(time, [&] {
        const StateJet state = timeline_->at(time);
        StateFigures figures = figures_of(state);
        for (const auto& [quantity, column] : first_columns) {
          const std::optional<Matrix> value = figure_on_the_way(quantity, figures, time);
          if (!value) continue;
          const RealVector values = trace_values(quantity, *value);
          rows.row(k).segment(column, values.size()) = values;
        }
        return std::vector<double>(rows.row(k).begin(), rows.row(k).end());
      });
      for (Index column = 0; column < rows.cols(); ++column) rows(k, column) = row.at(column);
      for (const auto& [quantity, column] : first_columns) note_gap(quantity, rows(k, column));
    }
    output_.write_csv("trace.csv", rows, header);
  }

  /// Follows the fastest motion for as long as that is cheap. Then it looks at ever longer spans in
  /// longer steps, so that a generous duration does not hide what happens early.
  std::optional<double> first_crossing(const std::function<double(double)>& value_at,
                                       const Target& target) {
    // An information oscillates twice as fast as the state.
    constexpr double kBlindTurn = 1;
    const bool only_rises = target.quantity == Quantity::kControlLimit && !request_.per_time;
    auto [rate, steps, span, affordable] =
        plan_target_scan(request_, setup_, model_, design_.pulse);
    const auto count = static_cast<double>(steps);
    std::optional<double> time = target_time(value_at, target.value, span, steps);
    while (!time && span < model_.duration) {
      span = std::min(TargetScan::kGrowth * span, model_.duration);
      time = target_time(value_at, target.value, span, steps);
    }
    if (!only_rises && model_.depends_on_time()) {
      const PulseCrossing found =
          crossing_in_pulses(model_, peak_amplitudes(model_, design_.pulse), value_at, target.value,
                             {time.value_or(model_.duration), span / count, affordable});
      if (found.time) time = found.time;
      if (!found.is_complete) {
        output_.warn(
            fmt::format("the target was not sought inside all of the many short pulses, where {} "
                        "may cross it only briefly; raise time.steps",
                        name_of(target.quantity)));
      }
    }
    if (const double turn = rate * span / count; turn > kBlindTurn) {
      output_.warn(fmt::format(
          "the target was sought in steps of {:.3g}, over which the state may turn by {:.2g} "
          "radians; raise time.steps if {} may cross it only briefly",
          span / count, turn, name_of(target.quantity)));
    }
    return time;
  }

  double find_target(const Target& target) {
    double furthest = 0;
    const auto value_at = [&](double time) {
      const double before = std::exchange(furthest, std::max(furthest, time));
      const Progress step(before, furthest, model_.duration);
      const std::vector<double> found = logbook_.answer(time, [&] {
        const StateJet state = timeline_->at(time);
        StateFigures figures = figures_of(state);
        const std::optional<Matrix> value = figure_on_the_way(target.quantity, figures, time);
        return std::vector{value ? (*value)(0, 0).real() : kNoFigure};
      });
      note_gap(target.quantity, found.at(0));
      return found[0];
    };
    const QuantityForm form = form_of(target.quantity);
    const bool less_is_better = form == QuantityForm::kBound ||
                                form == QuantityForm::kSensitivities ||
                                form == QuantityForm::kSqueezing;
    const double start = value_at(0);
    const bool is_met_at_once = less_is_better ? start < target.value : start > target.value;
    const std::optional<double> time = first_crossing(value_at, target);

    const std::string name = name_of(target.quantity);
    if (is_met_at_once && time != 0.0) {
      output_.warn(fmt::format("{} is better than its target from the start; target_time is {}",
                               name, time ? "when that ends" : "0, as it stays so"));
    } else if (!time) {
      output_.warn(fmt::format("{} does not reach {:.6g} by t = {:.6g}", name, target.value,
                               model_.duration));
    }
    if (!time) return is_met_at_once ? 0 : std::numeric_limits<double>::infinity();
    if (model_.depends_on_time()) crossing_.emplace(*time, value_at(*time));
    output_.summarise(
        with_unit(fmt::format("{} reaches {:.6g} at t = {:.6g}", name, target.value, *time),
                  setup_.unit_of("time")));
    return *time;
  }

  const EvaluateRequest& request_;
  const Setup& setup_;
  const SolverOptions& solver_;
  const Design& design_;
  TaskOutput& output_;
  Logbook& logbook_;
  Model model_;
  EvaluationCost times_;
  double seconds_begun_ = 0;
  Detector povm_;
  /// For the precision that it gives, where the quantities lead to the quantum one.
  Detector given_povm_;
  std::optional<Model> lone_model_;
  std::optional<RobustEvaluation> robust_;
  std::optional<MemberSum<MeanState>> mean_;
  std::unique_ptr<Timeline> timeline_;
  std::optional<ControlLimit> control_limit_;
  std::optional<EmittedInformation> emitted_;
  std::vector<Quantity> gapped_;

  // What was reported, for the step error.
  std::vector<std::pair<Quantity, Matrix>> final_values_;
  std::optional<StateJet> written_state_;
  /// The target's time, and its quantity then.
  std::optional<std::pair<double, double>> crossing_;
};

class EvaluateTask final : public Task {
 public:
  EvaluateTask(Table& table, const Setup& setup)
      : setup_(setup),
        cutoff_share_(cutoff_report_share(setup, &table - setup.tasks.data())),
        request_(read_evaluate_request(table, setup)) {}

  WorkEstimate cost(int ranks) const override {
    std::vector<std::string> names(request_.quantities.size());
    std::ranges::transform(request_.quantities, names.begin(), name_of);
    cost_ = evaluation_cost(request_, setup_, cutoff_share_ > 0);
    // The plan shares the seconds among the ranks of a state, but its leader alone finds the
    // figures.
    const double unshared = cost_->final_figures * (setup_.solver.ranks_per_state - 1);
    const double spared = cost_->members * (1 - 1 / std::min<double>(ranks, cost_->member_ranks));
    return {fmt::format("{}", fmt::join(names, ", ")), cost_->bytes,
            cost_->seconds() - spared + unshared +
                cost_->final_state * cutoff_share_ / (1 - cutoff_share_)};
  }

  Json run(const World& world, DesignState& state, TaskOutput& output) override {
    const Progress progress = task_progress(world, output);
    const Progress own(0, 1 - cutoff_share_);
    CheckpointStore* const store = world.is_master() ? checkpoints_of(output) : nullptr;
    const RankCheckpoints checkpoints(World(), store);
    const bool has_members = setup_.model.ensemble || request_.moving.robust;
    std::optional<Logbook> logbook;
    std::optional<Evaluation> evaluation;
    world.together([&] {
      if (!world.is_master() && !has_members) return;
      if (!cost_) (void)cost(1);
      evaluation.emplace(request_, setup_, state, output,
                         logbook.emplace(checkpoints, store != nullptr), *cost_);
    });
    if (has_members) evaluation->evaluate_members(RankTeam(world));
    Json entry;
    world.together([&] {
      if (world.is_master()) entry = evaluation->run();
    });
    return entry;
  }

 private:
  const Setup& setup_;
  double cutoff_share_;
  EvaluateRequest request_;
  /// The last estimate, by which the progress is told. For a large model it takes a while.
  mutable std::optional<EvaluationCost> cost_;
};

}  // namespace

std::unique_ptr<Task> read_evaluate_task(Table& table, const Setup& setup) {
  return std::make_unique<EvaluateTask>(table, setup);
}

}  // namespace qestim::detail
