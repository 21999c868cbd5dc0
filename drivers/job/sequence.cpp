#include "drivers/job/sequence.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <deque>

#include "core/expressions/builtins.hpp"
#include "drivers/formats/limits.hpp"
#include "drivers/job/readers.hpp"

namespace qestim::detail {

class SequenceText::Reader {
 public:
  Reader(SequenceText& text, const Entry& sequence) : text_(text), sequence_(sequence) {}

  std::vector<SequenceOrder::Block> read() {
    const std::vector<Written> whole = parse_list(sequence_);
    SequenceOrder::Block block;
    expand(whole, block);
    blocks_.push_back(std::move(block));
    return std::move(blocks_);
  }

 private:
  /// An expression, or all within a repeat, and the depths of the counters that it uses.
  struct Formula {
    std::size_t source;
    std::vector<std::size_t> depths;
  };
  struct Written {
    SequenceItem::Kind kind;
    Entry entry;
    Formula own;
    std::optional<Formula> drive = {};
    /// Of a repeat. Its counter is empty unless something uses it.
    std::vector<Written> items = {};
    std::string counter = {};
    Formula body = {};
  };

  Formula parse_formula(const Entry& entry) {
    // The operators of a channel are read one by one.
    const bool is_list = entry.node().key == "kraus";
    for (const Entry& one : is_list ? entry.list() : std::vector{entry}) (void)syntax_of(one);
    return formula_of(entry);
  }

  Formula formula_of(const Entry& entry) {
    Formula formula{text_.sources_.size(), {}};
    Source& source = text_.sources_.emplace_back(Source{&entry.node(), entry.name(), {}});
    for (std::size_t depth = 0; depth < counters_.size(); ++depth) {
      if (counters_[depth].empty() || !uses_name(entry, counters_[depth])) continue;
      formula.depths.push_back(depth);
      source.counters.push_back(counters_[depth]);
    }
    return formula;
  }

  std::vector<Written> parse_list(const Entry& list) {
    if (!list.is_list() && !list.is_table()) {
      list.refuse(R"(must be a list like [{ wait = 1 }, { gate = "X" }, { wait = 1 }])");
    }
    std::vector<Written> items;
    for (const Entry& item : list.list()) items.push_back(parse_item(item));
    if (items.empty()) list.refuse("is empty");
    return items;
  }

  Written parse_item(const Entry& entry) {
    using enum SequenceItem::Kind;
    if (!entry.is_table()) entry.refuse(R"(must be like { wait = 1 } or { gate = "X" })");
    Table table = entry.table();
    table.allow_only({"gate", "kraus", "wait", "drive", "repeat", "each", "sequence"});
    std::vector<std::string> kinds{"gate", "kraus", "wait", "repeat"};
    std::erase_if(kinds, [&](const std::string& key) { return entry.node().find(key) == nullptr; });
    if (kinds.empty()) entry.refuse("needs one of 'gate', 'kraus', 'wait' and 'repeat'");
    if (kinds.size() > 1) {
      entry.refuse(fmt::format("has both '{}' and '{}'; write them as two items, in their order",
                               kinds[0], kinds[1]));
    }
    const Entry own = table.at(kinds[0]);
    Written item{kinds[0] == "wait"     ? kWait
                 : kinds[0] == "repeat" ? kRepeat
                                        : kGate,
                 own, parse_formula(own)};
    if (const auto drive = item.kind == kWait ? table.find("drive") : std::nullopt) {
      item.drive = parse_formula(*drive);
    }
    if (item.kind == kRepeat) parse_body(table, item);
    table.refuse_unused(fmt::format("beside '{}'", kinds[0]));
    return item;
  }

  void parse_body(Table& table, Written& repeat) {
    if (std::ssize(counters_) == kDeepestRepeats) {
      repeat.entry.refuse(fmt::format(
          "is nested too deeply: at most {} repeats may stand inside each other", kDeepestRepeats));
    }
    const std::optional<Entry> each = table.find("each");
    if (each) check_counter(*each);
    const Entry body = table.at("sequence");
    counters_.push_back(each ? each->text() : "");
    repeat.items = parse_list(body);
    if (each && uses_name(body, counters_.back())) repeat.counter = counters_.back();
    counters_.pop_back();
    repeat.body = formula_of(body);
  }

  void check_counter(const Entry& each) const {
    const std::string name = each.text();
    if (!formula::is_name(name)) each.refuse("must be a name, such as \"k\"");
    if (each.scope().evaluator().definitions().values.contains(name)) {
      each.refuse(
          fmt::format("is '{}', which is an entry of [values] too; take another name", name));
    }
    if (std::ranges::count(counters_, name) > 0) {
      each.refuse(fmt::format("is '{}', which already counts an outer repeat", name));
    }
    if (name == "t" || name == "i" || name == "im" || name == "pi" ||
        std::ranges::count(formula::operator_names(), name) > 0) {
      each.refuse(fmt::format(
          "is '{}', which has a meaning of its own; take another name, such as \"k\"", name));
    }
  }

  [[nodiscard]] Use use_of(const Formula& formula) const {
    Use use{formula.source, {}};
    use.counts.reserve(formula.depths.size());
    for (const std::size_t depth : formula.depths) use.counts.push_back(counts_[depth]);
    return use;
  }

  Index place_of(Part part, const Formula& formula) {
    std::vector<Use>& uses = text_.uses_.at(static_cast<std::size_t>(part));
    const auto [found, is_new] = places_.try_emplace(use_of(formula), std::ssize(uses));
    if (is_new) uses.push_back(found->first);
    return found->second;
  }

  void expand(const std::vector<Written>& items, SequenceOrder::Block& block) {
    for (const Written& item : items) {
      if (++written_ > kMostWrittenItems) {
        item.entry.refuse(fmt::format(
            "takes the sequence beyond {} different items; a repeat is written out where its "
            "items use the name that 'each' gives",
            kMostWrittenItems));
      }
      if (item.kind == SequenceItem::Kind::kRepeat) {
        expand_repeat(item, block);
      } else if (item.kind == SequenceItem::Kind::kGate) {
        block.push_back({item.kind, place_of(Part::kGate, item.own)});
      } else {
        block.push_back({item.kind, place_of(Part::kWait, item.own),
                         item.drive ? place_of(Part::kDrive, *item.drive) : kNoDrive});
      }
    }
  }

  void expand_repeat(const Written& repeat, SequenceOrder::Block& block) {
    std::int64_t count = 0;
    text_.visit(use_of(repeat.own), repeat.entry.scope(),
                [&](const Entry& entry) { count = entry.integer(0, kMostRepeats); });
    counts_.push_back(0);
    if (!repeat.counter.empty() || count == 1) {
      for (; counts_.back() < count; ++counts_.back()) expand(repeat.items, block);
    } else if (const Index inner = count > 0 ? block_of(repeat) : kEmpty; inner != kEmpty) {
      if (static_cast<double>(count) * sizes_[inner] > kMostPlayedItems) {
        repeat.entry.refuse(
            fmt::format("makes {:.3g} gates and waits, and at most {:.0e} are allowed",
                        static_cast<double>(count) * sizes_[inner], kMostPlayedItems));
      }
      block.push_back({SequenceItem::Kind::kRepeat, inner, kNoDrive, count});
    }
    counts_.pop_back();
  }

  Index block_of(const Written& repeat) {
    if (const auto known = places_.find(use_of(repeat.body)); known != places_.end()) {
      return known->second;
    }
    SequenceOrder::Block block;
    expand(repeat.items, block);
    if (block.empty()) return places_[use_of(repeat.body)] = kEmpty;
    double size = 0;
    for (const SequenceItem& item : block) {
      size +=
          item.kind == SequenceItem::Kind::kRepeat ? double(item.count) * sizes_[item.which] : 1;
    }
    sizes_.push_back(size);
    blocks_.push_back(std::move(block));
    return places_[use_of(repeat.body)] = std::ssize(blocks_) - 1;
  }

  static constexpr Index kEmpty = -1;

  SequenceText& text_;
  const Entry& sequence_;
  /// Of the repeats around the present item: the names while parsing, and then the counts.
  std::vector<std::string> counters_;
  std::vector<std::int64_t> counts_;
  std::map<Use, Index> places_;
  std::vector<SequenceOrder::Block> blocks_;
  std::vector<double> sizes_;
  std::int64_t written_ = 0;
};

SequenceText::SequenceText(const Entry& sequence) {
  order_ = std::make_shared<SequenceOrder>(Reader(*this, sequence).read());
}

void SequenceText::visit(const Use& use, JobScope& scope,
                         const std::function<void(const Entry&)>& read) const {
  const Source& source = sources_[use.source];
  std::deque<formula::Evaluator::Binding> bindings;
  for (std::size_t k = 0; k < use.counts.size(); ++k) {
    bindings.emplace_back(scope.evaluator(), source.counters[k], use.counts[k]);
  }
  try {
    read({scope.shared_from_this(), *source.node, source.name});
  } catch (const InputError& error) {
    if (use.counts.empty()) throw;
    std::vector<std::string> counts(use.counts.size());
    for (std::size_t k = 0; k < counts.size(); ++k) {
      counts[k] = fmt::format("{} = {}", source.counters[k], use.counts[k]);
    }
    throw InputError(fmt::format("{} (at {})", error.what(), fmt::join(counts, ", ")));
  }
}

void SequenceText::for_each(Part part, JobScope& scope, const Visitor& read) const {
  Index place = 0;
  for (const Use& use : uses_.at(static_cast<std::size_t>(part))) {
    visit(use, scope, [&](const Entry& entry) { read(place++, entry); });
  }
}

std::shared_ptr<const Sequence> read_waits(const SequenceText& text, JobScope& scope) {
  std::vector<double> waits;
  double longest = 0;
  text.for_each(SequenceText::Part::kWait, scope, [&](Index, const Entry& entry) {
    longest = std::max(longest, waits.emplace_back(entry.number()));
  });
  if (std::ranges::any_of(waits, [](double wait) { return wait < 0; })) {
    text.for_each(SequenceText::Part::kWait, scope, [&](Index k, const Entry& entry) {
      if (waits[k] < -kRoundedWait * longest) {
        entry.refuse(fmt::format("cannot be negative, but is {:g}", waits[k]));
      }
      waits[k] = std::max(waits[k], 0.0);
    });
  }
  return std::make_shared<Sequence>(text.order(), std::move(waits), Sequence::Gates());
}

double gate_tolerance(double uses) { return std::clamp(1e-6 / uses, 1e-12, kUnitTolerance); }

void read_gates_and_drives(const SequenceText& text, JobScope& scope, const Sequence::Gates& known,
                           Model& model) {
  Sequence::Gates gates;
  text.for_each(SequenceText::Part::kGate, scope, [&](Index k, const Entry& entry) {
    if (k < std::ssize(known) && known[k]) return gates.push_back(known[k]);
    const double uses = text.order()->gate_uses[k];
    const bool is_gate = entry.node().key == "gate";
    Channel channel;
    if (is_gate) {
      (void)constant_array(entry, model.dimension);
      channel.operators.push_back(
          scope.evaluator().constant_jet(read_operator(entry, model.dimension)));
    } else {
      channel = read_kraus_operators(entry, model.dimension);
    }
    if (channel.operators.empty()) entry.refuse("is empty");
    if (channel.operators[0].value.rows() != model.dimension) {
      entry.refuse("leads to another space, which only system.kraus may");
    }
    require_trace_preserving(entry, channel, model, is_gate, uses);
    gates.push_back(std::make_shared<Channel>(std::move(channel)));
  });
  model.sequence =
      std::make_shared<Sequence>(model.sequence->with(model.sequence->waits(), std::move(gates)));
  text.for_each(SequenceText::Part::kDrive, scope, [&](Index, const Entry& entry) {
    TimedOperator drive;
    try {
      drive = read_hermitian(entry, model);
    } catch (const InputError& error) {
      if (std::string_view(error.what()).find("Hermitian at t") == std::string_view::npos) throw;
      throw InputError(
          fmt::format("{}; a drive has to be Hermitian outside its wait too, since waits can move",
                      error.what()));
    }
    model.edit_equation().drives.push_back(std::move(drive));
  });
}

}  // namespace qestim::detail
