#include "drivers/formats/array_file.hpp"

#include "tests/job/scratch_job.hpp"

namespace qestim::detail {
namespace {

using ArrayFile = ScratchJob;
using namespace std::complex_literals;

void expect_same(const SparseMatrix& read, const Matrix& expected) {
  ASSERT_EQ(read.rows(), expected.rows());
  ASSERT_EQ(read.cols(), expected.cols());
  EXPECT_EQ(Matrix(read), expected);
}

template <class T>
std::string npy(const std::string& type, const std::string& layout, const std::vector<T>& data) {
  const std::string header = "{'descr': '" + type + "', 'fortran_order': " + layout + ", }\n";
  std::string bytes = "\x93NUMPY\x01" + std::string{0, char(header.size()), 0} + header;
  for (const T& item : data) {
    const std::string raw(reinterpret_cast<const char*>(&item), sizeof item);
    bytes += type[0] == '>' ? std::string(raw.rbegin(), raw.rend()) : raw;
  }
  return bytes;
}

TEST_F(ArrayFile, ReadsEveryNpyLayout) {
  const std::string pair = "False, 'shape': (2,)";
  expect_same(parse_npy(npy<double>("<f8", pair, {1, -2})), Matrix{{1}, {-2}});
  expect_same(parse_npy(npy<long double>("<f16", pair, {1, -2})), Matrix{{1}, {-2}});
  expect_same(parse_npy(npy<float>(">f4", pair, {1, -2})), Matrix{{1}, {-2}});
  expect_same(parse_npy(npy<std::uint16_t>("<f2", pair, {0x3E00, 0xC000})), Matrix{{1.5}, {-2}});
  expect_same(parse_npy(npy<std::int16_t>(">i2", pair, {1, -2})), Matrix{{1}, {-2}});
  expect_same(parse_npy(npy<std::uint8_t>("|u1", pair, {1, 200})), Matrix{{1}, {200}});
  expect_same(parse_npy(npy<double>(">c16", pair, {1, 2, 0, -4})), Matrix{{1. + 2i}, {-4i}});
  expect_same(parse_npy(npy<int>("<i4", "True, 'shape': (2, 3)", {1, 4, 2, 5, 3, 6})),
              Matrix{{1, 2, 3}, {4, 5, 6}});
  expect_same(parse_npy(npy<int>("<i4", "True, 'shape': (2, 2, 2)", {1, 5, 3, 7, 2, 6, 4, 8})),
              Matrix{{1, 2}, {3, 4}, {5, 6}, {7, 8}});
}

TEST_F(ArrayFile, RefusesBrokenNpy) {
  const std::string good = npy<double>("<f8", "False, 'shape': (2,)", {1, 2});
  for (std::size_t size = 0; size < good.size(); ++size) {
    EXPECT_THROW((void)parse_npy(good.substr(0, size)), InputError) << size;
  }
  EXPECT_THROW((void)parse_npy(npy<double>("|O", "False, 'shape': (1,)", {1})), InputError);
  EXPECT_THROW((void)parse_npy(npy<double>("<f8", "False, 'shape': (1,)", {NAN})), InputError);
}

SparseMatrix table_of(std::string bytes) { return parse_text_table(decode_text(std::move(bytes))); }

TEST_F(ArrayFile, ReadsTablesAsToolsWriteThem) {
  for (const char* text : {"1.5,-2\n0,4e3\n",
                           "\uFEFF1.5, -2\r\n0, 4000\r\n\r\n",
                           "1.5\t-2\r0\t+4E+03",
                           "# heading\n  1.5   -2  # note\n\n0 4000",
                           "sep=;\n1.5;-2;\n;;\n0;4000;",
                           "% MATLAB\n1.5 \u22122;\n0 4000;",
                           "\"1.5\",\"-2\"\n\"0\",\"4000\"",
                           "1.5f0 \u20132\n0 4.0D+03",
                           "1,5;-2\n0;4,0E+03",
                           "1,5\t-2,0\n0\t4000",
                           "1,500;-2\n0;4000",
                           "\"1,5\",-2\n0,4000",
                           "1,5 -2\n0 4000",
                           "x,y\n\"1,5\",\"-2,0\"\n\"0\",\"4000\"",
                           "\xB5s;\xE9\n1,5;\2262\n0;4000",
                           "#NV centre pulse\n1.5,-2 #NB check\n0,4000",
                           "seg 1\tseg 2\n1.5\t-2\n0\t4000",
                           "\u202D1.5\u202C\u3000\u20112\n\u200B0\u20074000",
                           "1.5\t\t-2\n0\t4000\t\t\t",
                           "\t1.5\t-2\t\n\t0\t4000\t",
                           "#NOTE! in MHz\n####\n1.5 -2 #why?\n0 4000",
                           "1.5,-2\r\n0,4000\r\n\x1A",
                           "```\n1.5 -2\n0 4000\n```"}) {
    SCOPED_TRACE(text);
    expect_same(table_of(text), Matrix{{1.5, -2}, {0, 4000}});
  }
  for (const char* text : {" (1e+00+2e+00j), (0-1j)", "(1+2j) (0+-1j)", "1.0 + 2.0im\t0.0 - 1.0im",
                           "1+2i,-1i", "1 + 2i   -i", "1.0 + 2.0im,-0.0 - 1.0im", "1,0+2,0i;-1,0i",
                           "1.0f0 + 2.0f0im\t-0.0f0 - 1.0f0im"}) {
    SCOPED_TRACE(text);
    expect_same(table_of(text), Matrix{{1. + 2i}, {-1i}});
  }
}

TEST_F(ArrayFile, SkipsTitlesAndHeaders) {
  for (const std::string heading :
       {"x,y", "I,Q", "re,im", "u1,u2", "value,error", "\"a, b\",c", "Pulse of run 7", "Run 7\n",
        "ans =", "2024-01-02\nrows,2\nx,y\n(s),(V)", "2\u00D72 Matrix{Float64}:", "x y\n-----",
        "\u03C91,\u03C92"}) {
    SCOPED_TRACE(heading);
    expect_same(table_of(heading + "\n1,2\n3,4"), Matrix{{1, 2}, {3, 4}});
    expect_same(table_of(heading + "\n0.5\n3"), Matrix{{0.5}, {3}});
  }
}

TEST_F(ArrayFile, SkipsATitleThatStartsLikeANumberAboveSeveralColumns) {
  for (const std::string title : {"3-level Hamiltonian", "2024-05-01 couplings", "pi pulse"}) {
    expect_same(table_of(title + "\n1 2\n3 4"), Matrix{{1, 2}, {3, 4}});
  }
}

TEST_F(ArrayFile, NeverTakesADamagedRowForAHeading) {
  for (const std::string cell :
       {"n/a", "NaN", "-Inf", "#N/A", "1.#INF", "O.5", "l", "about 0.5", "~1", "0.5 V", "pi/2",
        "sqrt(2)", "\uFF11", "-", "?", "\"\"", "TRUE", "1.0e+03 *"}) {
    for (const std::string& text : {cell + "\n1\n2", cell + ",1\n2,3", "1," + cell + "\n2,3",
                                    cell + " 1\n2 3", cell + ";0,5\n2;3"}) {
      EXPECT_THAT(refusal_of([&] { return table_of(text); }), testing::StartsWith("line 1: "))
          << text;
    }
  }
}

TEST_F(ArrayFile, TellsDecimalCommasFromSeparators) {
  expect_same(table_of("0,5\n1,25"), Matrix{{0, 5}, {1, 25}});
  expect_same(table_of("1,2;\n3,4;"), Matrix{{1, 2}, {3, 4}});
  expect_same(table_of("sep=;\n0,5\n1,25"), Matrix{{0.5}, {1.25}});
  expect_same(table_of("p\n0,05\n1"), Matrix{{0.05}, {1}});
  expect_same(table_of("1;2\n3;4,5"), Matrix{{1, 2}, {3, 4.5}});

  write("u.csv", "-0,5\n0,25\n1,5\n");
  EXPECT_EQ(setup({"control.operators=X", "control.amplitudes=u.csv"}).design.pulse,
            (Pulse{{-0.5, 0.25, 1.5}}));
  EXPECT_EQ(setup({"control.operators=[X, Y, Z]", "control.amplitudes=u.csv"}).design.pulse,
            (Pulse{{0, 5}, {0, 25}, {1, 5}}));
  EXPECT_EQ(setup({"control.operators=X", "control.amplitudes=2*load('u.csv')"}).design.pulse,
            (Pulse{{-1, 0.5, 3}}));
  write("u.csv", "-0,6\n0,8\n");
  EXPECT_NEAR(setup({"system.probe=u.csv"}).model.probe.rho(0, 0).real(), -0.6, 1e-15);
  write("u.csv", "1,0\n0,0\n");
  EXPECT_FALSE(setup({"system.probe=u.csv"}).model.probe.is_ket());
  EXPECT_THAT(refusal({"control.operators=X", "control.amplitudes=u.csv"}),
              testing::HasSubstr("line 1: '1,0' could be one number with a decimal comma, or two"));
}

TEST_F(ArrayFile, RefusesDoubtfulTables) {
  const std::pair<const char*, const char*> cases[] = {
      {"1,2\n3,4,5", "line 2: 3 entries, but line 1 has 2"},
      {"0,5\n3", "line 1: '0,5' could be one number with a decimal comma"},
      {"1,,2", "missing"},
      {"1,234\t5,678", "'1,234' could mark decimals or thousands"},
      {"\"1,234\",5", "decimals or thousands"},
      {"0,5;1\n1.234;2", "line 2: '1.234' is not a number; the file has decimal commas"},
      {"0,5;1 234,5", "thousands"},
      {",x,y\n0,1,2", "line 1: the first column has no name"},
      {"\tx\ty\n0\t1\t2", "line 1: the first column has no name"},
      {"x,y,z\n1,2,\n3,4,", "line 2: an entry is missing"},
      {"Run 7\n1\n2", "line 1: 'Run 7' could be a heading"},
      {"X,1,2\nY,3,4", "line 1: 'X' is not a number"},
      {"1,2\ntotal,3", "line 2: 'total' is not a number"},
      {"[[1 2]\n [3 4]]", "without brackets"},
      {"1\nnan", "line 2: 'nan' is not finite"},
      {"1,#N/A", "not a number"},
      {"1\n#DIV/0!\n3", "line 2"},
      {"1\n#NV\n3", "line 2"},
      {"1\n#VALEUR!\n3", "line 2"},
      {"1;2\n#\u00BFNOMBRE?;3", "line 2"},
      {"0.5\t\n\t0.5", "line 2: an entry is missing"},
      {"1\t\t3\n4\t5\t", "line 2: an entry is missing"},
      {"0.1\t\t0.3", "line 1: an entry is missing"},
      {"a\tb\tc\n1\t\t3\n4\t\t6", "line 2: an entry is missing: line 1 names 3 columns"},
      {"1,2\n###,3\n2,4", "line 2: '###' is not a number"},
      {"1\n#N/DISP\n3", "line 2"},
      {"1\n--2", "'--2' is not a number"},
      {"1,(2.25)", "'(2.25)' is not a number"},
      {"50%", "not a number"},
      {"1 + 2", "not a number"},
      {"x,y", "no numbers"},
      {"# nothing", "no numbers"}};
  for (const auto& bad : cases) {
    EXPECT_THAT(refusal_of([&] { return table_of(bad.first); }), testing::HasSubstr(bad.second));
  }
}

TEST_F(ArrayFile, ReadsEverySymmetryOfMatrixMarket) {
  const auto read = [](const std::string& rest) {
    return parse_matrix_market("%%MatrixMarket matrix " + rest);
  };
  expect_same(read("coordinate real general\n% note\n2 3 1\n1 3 5"), Matrix{{0, 0, 5}, {0, 0, 0}});
  expect_same(read("coordinate complex hermitian\n2 2 2\n1 1 3 0\n2 1 0 1"),
              Matrix{{3, -1i}, {1i, 0}});
  expect_same(read("coordinate pattern symmetric\n2 2 1\n2 1"), Matrix{{0, 1}, {1, 0}});
  expect_same(read("array real general\n2 2\n1\n2\n3\n4"), Matrix{{1, 3}, {2, 4}});
  expect_same(read("array integer symmetric\n2 2\n1\n2\n3"), Matrix{{1, 2}, {2, 3}});
  expect_same(read("array real skew-symmetric\n3 3\n1\n2\n3"),
              Matrix{{0, -1, -2}, {1, 0, -3}, {2, 3, 0}});
  for (const char* bad :
       {"coordinate real general\n2 2 1\n3 1 1", "coordinate real general\n2 2 2\n1 1 1",
        "coordinate real symmetric\n2 2 2\n1 2 1\n2 1 1", "coordinate real\n1 1 0",
        "coordinate real general\n99999999 2 0", "coordinate real skew-symmetric\n2 2 1\n1 1 1",
        "coordinate real general\n1 1 2\n1 1 1e308\n1 1 1e308"}) {
    EXPECT_THROW((void)read(bad), InputError) << bad;
  }
}

}  // namespace
}  // namespace qestim::detail
