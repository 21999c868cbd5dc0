#include "core/expressions/syntax.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <charconv>

#include "core/expressions/characters.hpp"

namespace qestim::detail::formula {
namespace {

using Kind = Syntax::Kind;

constexpr int kDeepestNesting = 100;

bool is_digit(char c) { return c >= '0' && c <= '9'; }

/// Latin and Greek letters, the underscore, h-bar, and the signs for micro, ohm and increment.
/// UTF-8 sorts as Unicode does.
bool is_letter(std::string_view c) {
  return (c >= "a" && c <= "z") || (c >= "A" && c <= "Z") || c == "_" ||
         (c >= "\u0391" && c <= "\u03F5") || c == "\u00B5" || c == "\u0127" || c == "\u210F" ||
         c == "\u2126" || c == "\u2206";
}

bool is_digit_or_subscript(std::string_view c) {
  return (c >= "0" && c <= "9") || (c >= "\u2080" && c <= "\u2089");
}

/// The bytes of the name that `text` starts with; 0 if there is none.
std::size_t name_length(std::string_view text) {
  std::size_t size = 0;
  while (size < text.size()) {
    const std::string_view c = first_character(text.substr(size));
    if (!is_letter(c) && (size == 0 || !is_digit_or_subscript(c))) break;
    size += c.size();
  }
  return size;
}

class Parser {
 public:
  Parser(std::string_view text, std::shared_ptr<const Origin> origin)
      : text_(text), origin_(std::move(origin)) {}

  Syntax whole() {
    Syntax result = sum();
    if (!rest().empty()) refuse_next("an operator such as '+' or '*'");
    return result;
  }

 private:
  /// The text from the next token on.
  std::string_view rest() {
    while (offset_ < text_.size()) {
      const std::string_view c = first_character(text_.substr(offset_));
      if (c != " " && c != "\t" && c != "\n" && c != "\r" && plain_sign(c) != ' ') break;
      offset_ += c.size();
    }
    return text_.substr(offset_);
  }

  bool take(std::string_view token) {
    if (!rest().starts_with(token)) return false;
    offset_ += token.size();
    return true;
  }

  bool take_minus() {
    const std::string_view c = first_character(rest());
    return (c == "-" || plain_sign(c) == '-') && take(c);
  }

  void expect(std::string_view token) {
    if (!take(token)) refuse_next(fmt::format("'{}'", token));
  }

  Syntax start(Kind kind) {
    rest();
    Syntax node;
    node.kind = kind;
    node.position = {origin_, offset_};
    return node;
  }

  [[noreturn]] void refuse_next(std::string_view expected) {
    const std::string_view next = rest();
    const Position here{origin_, offset_};
    const std::string hint = fmt::format("; expected {}", expected);
    if (next.empty()) here.refuse("the expression ends too early", hint);
    const std::size_t size = std::max(name_length(next), first_character(next).size());
    here.refuse(fmt::format("unexpected '{}'", next.substr(0, size)), hint);
  }

  static Syntax unwrapped(Syntax chain) {
    if (chain.operands.size() > 1 || chain.operands[0].inverse) return chain;
    return std::move(chain.operands[0]);
  }

  static void append(Syntax& chain, Syntax operand, bool inverse) {
    operand.inverse = inverse;
    chain.operands.push_back(std::move(operand));
  }

  Syntax sum() {
    Syntax chain = start(Kind::kSum);
    bool minus = false;
    do {
      append(chain, product(), minus);
      minus = take_minus();
    } while (minus || take("+"));
    return unwrapped(std::move(chain));
  }

  Syntax product() {
    Syntax chain = start(Kind::kProduct);
    bool divide = false;
    do {
      append(chain, signed_power(), divide);
      divide = take("/");
    } while (divide || take("*") || take("\u00B7") || take("\u00D7") || take("\u22C5"));
    return unwrapped(std::move(chain));
  }

  /// Every recursion of the grammar passes through here.
  Syntax signed_power() {
    Syntax chain = start(Kind::kSum);
    if (depth_++ > kDeepestNesting) {
      chain.position.refuse(fmt::format("more than {} levels of nesting", kDeepestNesting));
    }
    const bool minus = take_minus();
    append(chain, minus || take("+") ? signed_power() : power(), minus);
    --depth_;
    return unwrapped(std::move(chain));
  }

  Syntax power() {
    Syntax chain = start(Kind::kPower);
    append(chain, atom(), false);
    if (take("^") || take("**")) append(chain, signed_power(), false);
    return unwrapped(std::move(chain));
  }

  Syntax atom() {
    const std::string_view next = rest();
    if (next.starts_with('"') || next.starts_with('\'')) return quoted();
    if (next.starts_with('.') || (!next.empty() && is_digit(next[0]))) return number();
    if (name_length(next) > 0) return named();
    Syntax list = start(Kind::kList);
    if (take("[")) {
      list.operands = arguments("]");
      return list;
    }
    if (!take("(")) refuse_next("a number, a name or a bracket");
    Syntax inner = sum();
    expect(")");
    return inner;
  }

  Syntax quoted() {
    Syntax node = start(Kind::kText);
    const std::size_t end = text_.find(text_[offset_], offset_ + 1);
    if (end == std::string_view::npos) node.position.refuse("a quote is never closed");
    node.text = text_.substr(offset_ + 1, end - offset_ - 1);
    offset_ = end + 1;
    return node;
  }

  Syntax number() {
    Syntax node = start(Kind::kNumber);
    const char* const first = text_.data() + offset_;
    const auto [end, error] = std::from_chars(first, text_.data() + text_.size(), node.number);
    if (error == std::errc::result_out_of_range) node.position.refuse("a number is out of range");
    if (error != std::errc()) refuse_next("a number");
    offset_ = std::size_t(end - text_.data());
    take_pasted_exponent(node);
    const std::string_view suffix = text_.substr(offset_, name_length(text_.substr(offset_)));
    if (suffix == "j" || suffix == "J" || suffix == "i" || suffix == "im") {
      node.kind = Kind::kImaginary;
      node.text = suffix;
      offset_ += suffix.size();
    }
    return node;
  }

  /// The rest of a number whose exponent has a typographic minus.
  void take_pasted_exponent(Syntax& node) {
    const std::string_view next = text_.substr(offset_);
    if (!next.starts_with('e') && !next.starts_with('E')) return;
    const std::string_view sign = first_character(next.substr(1));
    if (plain_sign(sign) != '-') return;
    std::string_view digits = next.substr(1 + sign.size());
    digits = digits.substr(0, digits.find_first_not_of("0123456789"));
    const std::string plain = fmt::format(
        "{}e-{}", text_.substr(node.position.offset, offset_ - node.position.offset), digits);
    const auto [end, error] =
        std::from_chars(plain.data(), plain.data() + plain.size(), node.number);
    if (error != std::errc()) node.position.refuse("a number is out of range");
    if (end == plain.data() + plain.size()) offset_ += 1 + sign.size() + digits.size();
  }

  Syntax named() {
    Syntax node = start(Kind::kName);
    node.text = text_.substr(offset_, name_length(rest()));
    offset_ += node.text.size();
    if (take("(")) {
      node.kind = Kind::kCall;
      node.operands = arguments(")");
    } else if (take("[")) {
      node.kind = Kind::kIndexed;
      node.operands.push_back(sum());
      expect("]");
    }
    return node;
  }

  std::vector<Syntax> arguments(std::string_view closing) {
    std::vector<Syntax> result;
    while (!take(closing)) {
      result.push_back(sum());
      if (!take(",") && !rest().starts_with(closing)) {
        refuse_next(fmt::format("',' or '{}'", closing));
      }
    }
    return result;
  }

  std::string_view text_;
  std::shared_ptr<const Origin> origin_;
  std::size_t offset_ = 0;
  int depth_ = 0;
};

}  // namespace

std::string Position::describe(std::string_view cause, std::string_view hint) const {
  return fmt::format("{}: {} in {}{}", origin->place(offset), cause, origin->name, hint);
}

void Position::refuse(std::string_view cause, std::string_view hint) const {
  throw InputError(describe(cause, hint));
}

Syntax parse(std::string_view text, std::shared_ptr<const Origin> origin) {
  return Parser(text, std::move(origin)).whole();
}

bool is_name(std::string_view text) { return !text.empty() && name_length(text) == text.size(); }

}  // namespace qestim::detail::formula
