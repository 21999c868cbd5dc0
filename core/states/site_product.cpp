#include "core/states/site_product.hpp"

#include <algorithm>
#include <cmath>

namespace qestim::detail {
namespace {

/// Of a block, which should stay in the first-level cache.
constexpr Index kMostBlockLevels = 2048;

/// Takes the phase of its first entry out of a factor, so that Y Y is seen to be real.
Complex take_phase(SiteSum::Factor& factor) {
  const auto first = std::ranges::find_if(factor.entries, [](Complex z) { return z != 0.0; });
  const Complex phase = first == factor.entries.end() ? 1 : *first / std::abs(*first);
  for (Complex& entry : factor.entries) entry *= std::conj(phase);
  return phase;
}

bool are_real(const std::vector<Complex>& numbers) {
  return std::ranges::all_of(numbers, [](Complex z) { return z.imag() == 0; });
}

/// Multiplies `weight` by the entry of a product in a row, and returns its column.
Index follow_row(const SiteSum::Product& product, Index row, Complex& weight) {
  Index column = row;
  for (const SiteSum::Factor& factor : product) {
    const Index levels = std::ssize(factor.entries);
    const Index level = row / factor.stride % levels;
    weight *= factor.entries[level];
    column += ((level + factor.shift + levels) % levels - level) * factor.stride;
  }
  return column;
}

/// Without the test for NaN that the standard product makes.
Complex plain_product(Complex a, Complex b) {
  return {a.real() * b.real() - a.imag() * b.imag(), a.real() * b.imag() + a.imag() * b.real()};
}

}  // namespace

BlockProduct::BlockProduct(const SiteSum& sum) : patterns_(1) {
  for (const auto& [product, coefficient] : sum.terms()) {
    for (const SiteSum::Factor& factor : product) {
      for (const Index edge : {factor.stride, factor.stride * std::ssize(factor.entries)}) {
        if (edge <= kMostBlockLevels) block_size_ = std::max(block_size_, edge);
      }
    }
  }
  std::map<SiteSum::Product, std::size_t> shared{{{}, 0}};
  std::map<std::vector<std::int32_t>, std::size_t> within_block;
  for (const auto& [product, coefficient] : sum.terms()) {
    Term term{coefficient, {}, 0};
    SiteSum::Product late;
    for (SiteSum::Factor factor : product) {
      term.coefficient *= take_phase(factor);
      (factor.stride < block_size_ ? late : term.early).push_back(std::move(factor));
    }
    if (!term.early.empty() || late.empty()) {
      const auto [place, is_new] = shared.try_emplace(late, patterns_.size());
      if (is_new) patterns_.push_back(pattern_of(late));
      term.pattern = place->second;
      terms_.push_back(std::move(term));
      continue;
    }
    // Terms within a block that have the same columns make one pattern.
    const Pattern own = pattern_of(late);
    const auto [place, is_new] = within_block.try_emplace(own.columns, patterns_.size());
    if (is_new) {
      terms_.push_back({1, {}, patterns_.size()});
      patterns_.push_back({own.columns, std::vector<Complex>(block_size_)});
    }
    for (Index k = 0; k < block_size_; ++k) {
      patterns_[place->second].weights[k] += term.coefficient * own.weights[k];
    }
  }
  for (Pattern& pattern : patterns_) {
    is_real_ = is_real_ && are_real(pattern.weights);
    for (const Complex weight : pattern.weights) pattern.real_weights.push_back(weight.real());
  }
  for (const Term& term : terms_) {
    const auto is_real_factor = [](const SiteSum::Factor& one) { return are_real(one.entries); };
    is_real_ =
        is_real_ && term.coefficient.imag() == 0 && std::ranges::all_of(term.early, is_real_factor);
  }
}

BlockProduct::Pattern BlockProduct::pattern_of(const SiteSum::Product& late) const {
  Pattern pattern{std::vector<std::int32_t>(block_size_), std::vector<Complex>(block_size_, 1)};
  for (Index row = 0; row < block_size_; ++row) {
    pattern.columns[row] = static_cast<std::int32_t>(follow_row(late, row, pattern.weights[row]));
  }
  return pattern;
}

std::vector<BlockProduct::Share> BlockProduct::shares_of(Index block) const {
  std::vector<Share> shares;
  shares.reserve(terms_.size());
  for (const Term& term : terms_) {
    Complex factor = term.coefficient;
    const Index source = follow_row(term.early, block * block_size_, factor) / block_size_;
    const auto same = std::ranges::find_if(shares, [&](const Share& one) {
      return one.source == source && one.pattern == term.pattern;
    });
    if (same != shares.end()) {
      same->factor += factor;
    } else if (factor != 0.0) {
      shares.push_back({source, term.pattern, factor});
    }
  }
  std::erase_if(shares, [](const Share& share) { return share.factor == 0.0; });
  return shares;
}

std::vector<Index> BlockProduct::sources_of(Index block) const {
  const std::vector<Share> shares = shares_of(block);
  std::vector<Index> sources(shares.size());
  std::ranges::transform(shares, sources.begin(), &Share::source);
  return sources;
}

void BlockProduct::add_block(Index block, const std::function<const double*(Index)>& source,
                             double* image) const {
  for (const Share& share : shares_of(block)) {
    const double* const entries = source(share.source);
    const double factor = share.factor.real();
    const Pattern& pattern = patterns_[share.pattern];
    if (pattern.columns.empty()) {
      RealVector::Map(image, block_size_) += factor * RealVector::Map(entries, block_size_);
      continue;
    }
    for (Index k = 0; k < block_size_; ++k) {
      image[k] += factor * pattern.real_weights[k] * entries[pattern.columns[k]];
    }
  }
}

void BlockProduct::add_block(Index block, const std::function<const Complex*(Index)>& source,
                             Complex* image) const {
  for (const Share& share : shares_of(block)) {
    const Complex* const entries = source(share.source);
    const Pattern& pattern = patterns_[share.pattern];
    if (pattern.columns.empty()) {
      Vector::Map(image, block_size_) += share.factor * Vector::Map(entries, block_size_);
      continue;
    }
    for (Index k = 0; k < block_size_; ++k) {
      image[k] += plain_product(plain_product(share.factor, pattern.weights[k]),
                                entries[pattern.columns[k]]);
    }
  }
}

Vector applied(const Operator& op, const Vector& vector) {
  Vector image = op.stored() ? Vector(*op.stored() * vector) : Vector(Vector::Zero(op.rows()));
  if (!op.site_sum()) return image;
  const BlockProduct product(*op.site_sum());
  const Index size = product.block_size();
  const std::function<const Complex*(Index)> source = [&](Index block) {
    return &vector[block * size];
  };
  for (Index block = 0; block * size < image.size(); ++block) {
    product.add_block(block, source, &image[block * size]);
  }
  return image;
}

bool is_real(const Operator& op) {
  return (!op.stored() || (op.stored()->coeffs().imag() == 0).all()) &&
         (!op.site_sum() || BlockProduct(*op.site_sum()).is_real());
}

double norm_of_hermitian(const Operator& op) {
  double norm = 0;
  for (Index row = 0; op.stored() && row < op.rows(); ++row) {
    double sum = 0;
    for (SparseMatrix::InnerIterator it(*op.stored(), row); it; ++it) sum += std::abs(it.value());
    norm = std::max(norm, sum);
  }
  return norm + (op.site_sum() ? op.site_sum()->sizes().norm : 0);
}

}  // namespace qestim::detail
