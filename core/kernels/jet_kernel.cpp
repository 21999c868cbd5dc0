#include <algorithm>

#include "core/kernels/series_kernel.hpp"
#include "core/kernels/targets.hpp"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "core/kernels/jet_kernel.cpp"
#include <hwy/foreach_target.h>

#include "core/kernels/lanes-inl.hpp"

HWY_BEFORE_NAMESPACE();
namespace qestim::detail::HWY_NAMESPACE {

/// Two coordinates, each a quad of the state and up to three derivatives.
template <class Real>
struct Pairs {
  using Pair = PackOf<Real, PackedGenerator::kJetLanes>;
  using Tag = hn::CappedTag<Real, Pair::kLanes>;
  static constexpr std::size_t kVectorLanes = Pair::kVectorLanes;

  static HWY_INLINE Pair join(const Real* first, const Real* second) {
    Pair pair;
    if constexpr (kVectorLanes == Pair::kLanes) {
      const hn::Half<Tag> half;
      pair.parts[0] = Combine(Tag(), hn::LoadU(half, second), hn::LoadU(half, first));
    } else {
      for (std::size_t i = 0; i < Pair::kLanes; i += kVectorLanes) {
        pair.parts[i / kVectorLanes] = hn::LoadU(Tag(), (i < 4 ? first : second) + i % 4);
      }
    }
    return pair;
  }

  /// Order 0 in all lanes of its quad, for a pair that was joined from `first` and `second`.
  static HWY_INLINE Pair spread(Pair pair, const Real* first, const Real* second) {
    if constexpr (kVectorLanes == Pair::kLanes) {
      static constexpr hwy::MakeSigned<Real> kSources[] = {0, 0, 0, 0, 4, 4, 4, 4};
      pair.parts[0] = hn::TableLookupLanes(pair.parts[0], hn::SetTableIndices(Tag(), kSources));
    } else {
      for (std::size_t i = 0; i < Pair::kLanes; i += kVectorLanes) {
        pair.parts[i / kVectorLanes] = hn::Set(Tag(), i < 4 ? *first : *second);
      }
    }
    return pair;
  }
};

/// Horner's rule for one run, forward or, if transposed, back.
template <class Real, bool kTransposed>
class JetSeries {
 public:
  JetSeries(const SeriesSteps<Real>& steps, const Real* state)
      : steps_(steps),
        packed_(*steps.packed),
        product_((kTransposed ? packed_.transposed_product : packed_.product).jet),
        entries_(steps.scratch),
        state_(entries_ + Pair::kLanes * product_.slot_ends.size()) {
    Real* number = state_;
    for (const std::uint32_t place : product_.places)
      *number++ = place == kUnused ? 0 : state[place];
  }

  [[nodiscard]] std::size_t size() const { return product_.places.size(); }
  /// The scratch beyond its own.
  [[nodiscard]] Real* spare() const { return state_ + 3 * size(); }

  HWY_NOINLINE void write_state(Real* state) const {
    const Real* number = state_;
    for (const std::uint32_t place : product_.places) {
      if (place != kUnused) state[place] = *number;
      ++number;
    }
  }

  /// Returns the number of terms. Unless it is null, `partials` receives the partial sums that
  /// terms 1, 2, ... multiply.
  int take(std::size_t step, Real* partials) const {
    const Real* drive = steps_.drive + step * (packed_.terms + 1);
    fill_entries(drive);
    const int terms = table_.terms(drive[packed_.terms]);
    if (partials != nullptr) std::copy_n(state_, size(), partials + (terms - 1) * size());
    const Real* partial = state_;
    for (int k = terms; k > 1; --k) {
      Real* next =
          partials != nullptr ? partials + (k - 2) * size() : state_ + (1 + k % 2) * size();
      multiply(partial, table_.reciprocal[k], next);
      partial = next;
    }
    multiply(partial, 1, state_);
    return terms;
  }

 private:
  using Pair = typename Pairs<Real>::Pair;
  using Quad = PackOf<Real, 4>;
  static constexpr std::size_t kPairs = PackedGenerator::kJetPairs;
  static constexpr std::uint32_t kUnused = PackedGenerator::JetProduct::kUnused;

  HWY_NOINLINE void fill_entries(const Real* drive) const {
    const std::uint32_t* const terms = product_.part_terms.data();
    const Constants<Pair::kLanes>* const coefficients = product_.part_coefficients.data();
    std::size_t part = 0;
    Real* entry = entries_;
    for (const std::uint32_t end : product_.slot_ends) {
      Pair sum = Pair::all(0);
      for (; part != end; ++part) {
        sum.add_product(Pair::load(coefficients[part].template as<Real>().data(), 0),
                        Pair::all(drive[terms[part]]));
      }
      sum.store(entry, 0);
      entry += Pair::kLanes;
    }
  }

  /// Adds a list's entries of L to `sums` and those of dL to `slopes`, and moves `code` past it.
  template <bool kShared>
  static HWY_INLINE void add_list(const std::uint32_t*& code, const Real* entries, const Real* in,
                                  Pair (&sums)[kPairs], Pair (&slopes)[kPairs]) {
    constexpr std::size_t kWords = kShared ? 2 : 3;
    const std::size_t length = *code++;
    for (const std::uint32_t* end = code + kPairs * kWords * length; code != end;) {
      for (std::size_t p = 0; p < kPairs; ++p, code += kWords) {
        const Real* entry = Pair::listed(entries, code[0]);
        const Real* first = Quad::listed(in, code[1]);
        const Real* second = kShared ? first : Quad::listed(in, code[2]);
        Pair values = Pair::load(entry, 0);
        Pair input = Pairs<Real>::join(first, second);
        if constexpr (Pair::kVectorLanes == Pair::kLanes) values.keep_in_registers();
        sums[p].add_product(Pairs<Real>::spread(values, entry, entry + 4), input);
        if constexpr (!kTransposed) {
          input = kShared ? Pair::all(*first) : Pairs<Real>::spread(input, first, second);
        }
        slopes[p].add_product(values, input);
      }
    }
  }

  /// out = state + factor * A in.
  HWY_NOINLINE void multiply(const Real* in, Real factor, Real* out) const {
    const Real* entries = entries_;
    const Real* base = state_;
    const std::uint32_t* code = product_.code.data();
    for (const std::uint32_t* last = code + product_.code.size(); code != last;) {
      Pair sums[kPairs];
      Pair slopes[kPairs];
      for (std::size_t p = 0; p < kPairs; ++p) sums[p] = slopes[p] = Pair::all(0);
      add_list<true>(code, entries, in, sums, slopes);
      add_list<false>(code, entries, in, sums, slopes);
#pragma GCC unroll 4
      for (std::size_t p = 0; p < kPairs; ++p, base += Pair::kLanes, out += Pair::kLanes) {
        add_slopes(slopes[p], sums[p]);
        Pair result = Pair::load(base, 0);
        result.add_product(Pair::all(factor), sums[p]);
        result.store(out, 0);
      }
    }
  }

  /// Lanes 1 to 3 of a quad hold the sums over dL. Each belongs to its own order, or if transposed
  /// to order 0.
  static HWY_INLINE void add_slopes(const Pair& slopes, Pair& sums) {
    constexpr Real kFirst = kTransposed ? 1 : 0;
    constexpr Real kRest = 1 - kFirst;
    static constexpr Real kMask[] = {kFirst, kRest, kRest, kRest, kFirst, kRest, kRest, kRest};
    const Pair mask = Pair::load(kMask, 0);
    if constexpr (kTransposed) {
      sums.add_product(mask, slopes.template shuffled<1>());
      sums.add_product(mask, slopes.template shuffled<2>());
      sums.add_product(mask, slopes.template shuffled<3>());
    } else {
      sums.add_product(mask, slopes);
    }
  }

  const SeriesSteps<Real>& steps_;
  const PackedGenerator& packed_;
  const PackedGenerator::JetProduct& product_;
  const SeriesTable<Real>& table_ = series_table<Real>();
  Real* entries_;
  /// Followed by two partial sums.
  Real* state_;
};

/// Only the costate of a lone run must go back step by step. Once it is known, the steps'
/// sensitivities are independent, and take the lanes that runs otherwise would.
template <class Real>
class StepsInLanes {
 public:
  StepsInLanes(const SeriesSteps<Real>& steps, const JetSeries<Real, true>& series)
      : steps_(steps),
        packed_(*steps.packed),
        series_(series),
        partials_(steps.scratch + hwy::RoundUpTo(series.spare() - steps.scratch, kLanes)),
        partial_(partials_ + kLanes * kMaxSeriesTerms * series.size()),
        states_(partial_ + kLanes * series.size()),
        drives_(states_ + kLanes * series.size()),
        found_(drives_ + kLanes * (packed_.terms + 1)) {}

  void backward(Real* sensitivity) {
    const std::size_t controlled = packed_.controlled.size();
    const SeriesSteps<Real> together{&packed_, kLanes,  1,
                                     drives_,  states_, found_ + kLanes * controlled};
    const std::function<const Real*(int)> partial_sum = [this](int k) { return gather_partial(k); };
    const auto contract = sparse_contraction<Real>();
    for (std::size_t first = steps_.count; first > 0;) {
      count_ = std::min(first, kLanes);
      first -= count_;
      for (std::size_t lane = count_; lane-- > 0;) {
        terms_[lane] = series_.take(first + lane, partials_of(lane));
      }
      gather(steps_.history, first, packed_.state_size(), states_);
      gather(steps_.drive, first, packed_.terms + 1, drives_);
      contract(together, partial_sum, found_);
      for (std::size_t lane = 0; lane < count_; ++lane) {
        for (std::size_t c = 0; c < controlled; ++c) {
          sensitivity[(first + lane) * controlled + c] = found_[c * kLanes + lane];
        }
      }
    }
  }

 private:
  using Tag = typename Pairs<Real>::Tag;
  static constexpr std::size_t kLanes = AllLanes<Real>::kLanes;
  static constexpr std::size_t kSide = Pairs<Real>::kVectorLanes;

  [[nodiscard]] Real* partials_of(std::size_t lane) const {
    return partials_ + lane * kMaxSeriesTerms * series_.size();
  }

  /// Spare lanes repeat the last step.
  [[nodiscard]] std::size_t step_of(std::size_t lane) const { return std::min(lane, count_ - 1); }

  HWY_NOINLINE void gather(const Real* per_step, std::size_t first, std::size_t size,
                           Real* lanes) const {
    const Real* sources[kLanes];
    for (std::size_t lane = 0; lane < kLanes; ++lane)
      sources[lane] = per_step + (first + step_of(lane)) * size;
    for (std::size_t i = 0; i < size; ++i) {
      for (const Real* source : sources) *lanes++ = source[i];
    }
  }

  /// Where a step has no term k, its power is zero, and any of its partial sums will do.
  HWY_NOINLINE const Real* gather_partial(int k) const {
    const std::span<const std::uint32_t> places = packed_.transposed_product.jet.places;
    for (std::size_t lane = 0; lane < kLanes; lane += kSide) {
      const Real* sources[kSide];
      for (std::size_t i = 0; i < kSide; ++i) {
        const std::size_t step = step_of(lane + i);
        sources[i] = partials_of(step) + (std::min(k, terms_[step]) - 1) * places.size();
      }
      Real* const target = partial_ + lane;
      for (std::size_t at = 0; at < places.size(); at += kSide) {
        hn::Vec<Tag> square[kSide];
        for (std::size_t i = 0; i < kSide; ++i) square[i] = hn::LoadU(Tag(), sources[i] + at);
        transpose(Tag(), square);
        for (std::size_t i = 0; i < kSide; ++i) {
          const std::size_t place = places[at + i];
          if (place != PackedGenerator::JetProduct::kUnused)
            hn::StoreU(square[i], Tag(), target + place * kLanes);
        }
      }
    }
    return partial_;
  }

  const SeriesSteps<Real>& steps_;
  const PackedGenerator& packed_;
  const JetSeries<Real, true>& series_;
  /// All partial sums, step by step; then, with the steps in the lanes, one of them and the rest.
  Real* partials_;
  Real* partial_;
  Real* states_;
  Real* drives_;
  Real* found_;
  std::size_t count_ = 0;
  int terms_[kLanes] = {};
};

template <class Real>
void jet_forward(const SeriesSteps<Real>& steps, Real* state) {
  const JetSeries<Real, false> series(steps, state);
  for (std::size_t step = 0; step < steps.count; ++step) {
    if (steps.history != nullptr)
      series.write_state(steps.history + step * steps.packed->state_size());
    series.take(step, nullptr);
  }
  series.write_state(state);
}

template <class Real>
void jet_backward(const SeriesSteps<Real>& steps, Real* costate, Real* sensitivity) {
  const JetSeries<Real, true> series(steps, costate);
  if (sensitivity != nullptr) {
    StepsInLanes<Real>(steps, series).backward(sensitivity);
  } else {
    for (std::size_t step = steps.count; step-- > 0;) series.take(step, nullptr);
  }
  series.write_state(costate);
}

SeriesKernel jet_passes() {
  return {{jet_forward<double>, jet_backward<double>}, {jet_forward<float>, jet_backward<float>}};
}

}  // namespace qestim::detail::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace qestim::detail {

HWY_EXPORT(jet_passes);

SeriesKernel jet_kernel() { return HWY_DYNAMIC_DISPATCH(jet_passes)(); }

}  // namespace qestim::detail
#endif
