#include "core/model/model.hpp"

#include <algorithm>

#include "core/model/members.hpp"
#include "core/model/sequence.hpp"

namespace qestim::detail {

std::vector<Index> Observed::levels_of_part(bool is_observed) const {
  std::vector<Index> places{0};
  Index stride = 1;
  for (std::size_t site = levels.size(); site-- > 0; stride *= levels[site]) {
    if ((std::ranges::count(sites, site) > 0) != is_observed) continue;
    const std::size_t later = places.size();
    for (Index level = 1; level < levels[site]; ++level) {
      for (std::size_t k = 0; k < later; ++k) places.push_back(places[k] + level * stride);
    }
  }
  return places;
}

void Model::add_channel(Channel channel) { processes_.emplace_back(std::move(channel)); }

MasterEquation& Model::edit_equation() {
  for (Process& process : processes_) {
    if (auto* const found = std::get_if<MasterEquation>(&process)) return *found;
  }
  return std::get<MasterEquation>(processes_.emplace_back());
}

const MasterEquation* Model::equation() const {
  for (const Process& process : processes_) {
    if (const auto* const found = std::get_if<MasterEquation>(&process)) return found;
  }
  return nullptr;
}

bool Model::is_unitary() const {
  if (ensemble || has_noise() || settles) return false;
  const auto is_gate = [](const auto& channel) { return channel->operators.size() == 1; };
  if (sequence && !std::ranges::all_of(sequence->gates(), is_gate)) return false;
  const auto is_zero = [](Complex z) { return z == 0.0; };
  const auto is_idle = [&](const Decay& decay) {
    return !decay.timed_rate && is_zero(decay.rate.value) &&
           std::ranges::all_of(decay.rate.derivatives, is_zero);
  };
  return std::ranges::all_of(processes_, [&](const Process& process) {
    return by_kind(
        process, [](const Channel& channel) { return channel.operators.size() == 1; },
        [&](const MasterEquation& equation) {
          return std::ranges::all_of(equation.decay, is_idle);
        });
  });
}

bool Model::depends_on_time() const {
  bool found = (ensemble && ensemble->has_terms_in_t) || (robust && robust->members.has_terms_in_t);
  for_each_term({[&](const TimedOperator& op, Index) { found = found || op.depends_on_time(); },
                 [&](const Decay& decay) { found = found || decay.depends_on_time(); },
                 [&](const TimedOperator& op, double) { found = found || op.depends_on_time(); }});
  return found;
}

Index Model::final_dimension() const {
  if (counts_emission) return 1 + std::ssize(unknowns);
  if (observed.symmetry) return observed.symmetry->dimension();
  Index levels = observed ? 1 : dimension;
  for (const std::size_t site : observed.sites) levels *= observed.levels[site];
  if (observed) return levels;
  for (const Process& process : processes_) {
    by_kind(
        process, [](const MasterEquation&) {},
        [&](const Channel& channel) { levels = channel.operators[0].value.rows(); });
  }
  return levels;
}

SharedBlocks Model::blocks() const {
  return symmetry && symmetry->count() > 1 ? symmetry : nullptr;
}

SharedBlocks Model::final_blocks() const {
  const SharedBlocks& last = observed ? observed.symmetry : symmetry;
  return last && last->count() > 1 && !counts_emission ? last : nullptr;
}

double Model::density_entries() const {
  return symmetry ? double(symmetry->coordinates()) : double(dimension) * double(dimension);
}

double Model::final_entries() const {
  const SharedBlocks last = final_blocks();
  return last ? double(last->coordinates()) : double(final_dimension()) * double(final_dimension());
}

std::size_t Model::control_count() const { return equation() ? equation()->controls.size() : 0; }

std::size_t Model::decay_count() const { return equation() ? equation()->decay.size() : 0; }

std::span<const TimedOperator> Model::drives() const {
  return equation() ? equation()->drives : std::span<const TimedOperator>();
}

std::span<const Bath> Model::baths() const {
  return equation() ? equation()->baths : std::span<const Bath>();
}

std::span<const NoiseSpectrum> Model::spectra() const {
  return equation() ? equation()->spectra : std::span<const NoiseSpectrum>();
}

std::size_t Model::kraus_count() const {
  std::size_t count = 0;
  for (const Process& process : processes_) {
    if (const auto* channel = std::get_if<Channel>(&process)) count += channel->operators.size();
  }
  return count;
}

void Model::for_each_term(const TermVisitor& visitor) const {
  if (!has_dynamics()) return;
  const auto& [hamiltonian, controls, decay, drives, baths, spectra] = *equation();
  visitor.hamiltonian(hamiltonian, kNoControl);
  for (Index k = 0; k < std::ssize(controls); ++k) visitor.hamiltonian(controls[k], k);
  std::ranges::for_each(decay, visitor.decay);
  for (Index k = 0; k < std::ssize(drives); ++k) visitor.field(drives[k], sequence->share_of(k));
  for (const Bath& bath : baths) visitor.field(bath.coupling, 1);
  for (const NoiseSpectrum& spectrum : spectra) visitor.field(spectrum.coupling, 1);
}

std::vector<TimeFunction> Model::time_functions() const {
  std::vector<TimeFunction> functions;
  const auto add = [&](const TimedOperator& op, Index) {
    for (const TimedOperator::Term& term : op.terms) functions.push_back(term.factor);
  };
  for_each_term({add,
                 [&](const Decay& decay) {
                   add(decay.jump, kNoControl);
                   functions.push_back(decay.timed_rate);
                 },
                 [&](const TimedOperator& op, double) { add(op, kNoControl); }});
  std::erase_if(functions, [](const TimeFunction& function) { return !function; });
  return functions;
}

Model Model::with_lone_unknown(std::size_t which) const {
  const auto narrow = [which](auto& jet) {
    if (jet.derivatives.size() > which) jet.derivatives = {jet.derivatives[which]};
  };

  const auto narrow_operator = [&](TimedOperator& op) {
    for (TimedOperator::Term& term : op.terms) {
      term.factor = term.factor.with_lone_unknown(which);
      narrow(term.matrix);
    }
  };
  const auto narrow_channel = [&](Channel& channel) {
    std::ranges::for_each(channel.operators, narrow);
  };
  const auto narrow_equation = [&](MasterEquation& equation) {
    auto& [hamiltonian, controls, decays, drives, baths, spectra] = equation;
    std::ranges::for_each(drives, narrow_operator);
    for (Bath& bath : baths) {
      narrow_operator(bath.coupling);
      bath.rate = bath.rate.with_lone_unknown(which);
    }
    for (NoiseSpectrum& spectrum : spectra) {
      narrow_operator(spectrum.coupling);
      spectrum.density = spectrum.density.with_lone_unknown(which);
    }
    narrow_operator(hamiltonian);
    std::ranges::for_each(controls, narrow_operator);
    for (Decay& decay : decays) {
      narrow_operator(decay.jump);
      narrow(decay.rate);
      decay.timed_rate = decay.timed_rate.with_lone_unknown(which);
    }
  };
  Model model = of_one_member();
  for (Process& process : model.processes_) by_kind(process, narrow_channel, narrow_equation);
  if (sequence) {
    Sequence::Gates gates = sequence->gates();
    for (auto& gate : gates) {
      Channel narrowed = *gate;
      narrow_channel(narrowed);
      gate = std::make_shared<Channel>(std::move(narrowed));
    }
    model.sequence = std::make_shared<Sequence>(sequence->with(sequence->waits(), gates));
  }
  model.movable = nullptr;
  model.unknowns = {unknowns[which]};
  model.probe.drho.resize(1);
  return model;
}

Model Model::of_one_member() const {
  Model model = *this;
  model.ensemble = nullptr;
  model.robust = nullptr;
  return model;
}

Model Model::seen_whole() const {
  Model model = *this;
  model.observed = {};
  return model;
}

Model Model::with_grid(Index new_segments, Index new_steps) const {
  Model model = *this;
  model.segments = new_segments;
  model.steps = new_steps;
  model.response = response.resampled(segments, new_segments);
  return model;
}

Pulse as_played(const Model& model, Pulse pulse, double duration) {
  model.response.play({pulse.data(), static_cast<std::size_t>(pulse.size())}, pulse.cols(),
                      duration / static_cast<double>(pulse.cols()));
  return pulse;
}

}  // namespace qestim::detail
