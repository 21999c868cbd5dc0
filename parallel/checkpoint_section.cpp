#include "parallel/checkpoint_section.hpp"

#include <cereal/archives/portable_binary.hpp>
#include <istream>
#include <ostream>

#include "core/numerics/error.hpp"

namespace qestim::detail {
namespace {

/// Streams that copy nothing twice, as a section may hold a large state.
class AppendingBuffer final : public std::streambuf {
 public:
  explicit AppendingBuffer(std::string& bytes) : bytes_(bytes) {}

 private:
  std::streamsize xsputn(const char* data, std::streamsize count) override {
    bytes_.append(data, count);
    return count;
  }

  std::string& bytes_;
};

class ViewingBuffer final : public std::streambuf {
 public:
  explicit ViewingBuffer(std::string_view bytes) {
    char* const start = const_cast<char*>(bytes.data());
    setg(start, start, start + bytes.size());
  }

  [[nodiscard]] std::size_t left() const { return egptr() - gptr(); }
};

template <class List>
std::size_t bytes_of_list(const List& list) {
  return list.size() * sizeof(typename List::value_type);
}

template <class List>
void encode_list(cereal::PortableBinaryOutputArchive& archive, const List& list) {
  archive(std::uint64_t{list.size()}, cereal::binary_data(list.data(), bytes_of_list(list)));
}

/// cereal's own containers would allocate whatever size they read.
class SectionDecoder {
 public:
  explicit SectionDecoder(std::string_view bytes) : buffer_(bytes) {}

  Section decode() {
    Section section{list<std::string>(), {}};
    for (auto count = number<std::uint64_t>(); count > 0; --count) {
      auto name = list<std::string>();
      if (!section.fields.emplace(std::move(name), field()).second) {
        throw InputError("a section has two fields of one name");
      }
    }
    if (buffer_.left() > 0) throw InputError("a section goes on after its last field");
    return section;
  }

 private:
  template <class Number>
  Number number() {
    Number value{};
    archive_(value);
    return value;
  }

  template <class List>
  List list() {
    const auto count = number<std::uint64_t>();
    if (count > buffer_.left() / sizeof(typename List::value_type)) {
      throw InputError("a field is longer than its section");
    }
    List values(count, 0);
    archive_(cereal::binary_data(values.data(), bytes_of_list(values)));
    return values;
  }

  Section::Field field() {
    switch (number<std::uint8_t>()) {
      case 0:
        return list<std::vector<double>>();
      case 1:
        return list<std::vector<float>>();
      case 2:
        return list<std::vector<std::int64_t>>();
      case 3:
        return list<std::string>();
      default:
        throw InputError("a field is of no known type");
    }
  }

  ViewingBuffer buffer_;
  std::istream stream_{&buffer_};
  cereal::PortableBinaryInputArchive archive_{stream_};
};

}  // namespace

std::string encode_section(const Section& section) {
  constexpr std::size_t kFraming = 17;
  std::size_t size = kFraming + section.name.size();
  for (const auto& [name, field] : section.fields) {
    size += kFraming + name.size() +
            std::visit([](const auto& list) { return bytes_of_list(list); }, field);
  }
  std::string bytes;
  bytes.reserve(size);
  AppendingBuffer buffer(bytes);
  std::ostream stream(&buffer);
  cereal::PortableBinaryOutputArchive archive(
      stream, cereal::PortableBinaryOutputArchive::Options::LittleEndian());
  encode_list(archive, section.name);
  archive(std::uint64_t{section.fields.size()});
  for (const auto& [name, field] : section.fields) {
    encode_list(archive, name);
    archive(static_cast<std::uint8_t>(field.index()));
    std::visit([&](const auto& list) { encode_list(archive, list); }, field);
  }
  return bytes;
}

std::string encode_section(const std::string& name, const Keeper& keeper) {
  Section section{name, {}};
  keeper(Archive::writing(section));
  return encode_section(section);
}

Section decode_section(std::string_view bytes) try {
  return SectionDecoder(bytes).decode();
} catch (const cereal::Exception&) {
  throw InputError("a section ends early");
}

void decode_section(std::string_view bytes, const Keeper& keeper) {
  Section section = decode_section(bytes);
  keeper(Archive::reading(section));
}

}  // namespace qestim::detail
