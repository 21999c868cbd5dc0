#include "drivers/tasks/search_options.hpp"
#include "tests/job/scratch_job.hpp"

namespace qestim::detail {
namespace {

class SearchKeys : public ScratchJob {
 protected:
  [[nodiscard]] SearchOptions read(std::vector<std::string> keys) const {
    for (std::string& key : keys) key.insert(0, "task.");
    detail::Setup parsed = setup(keys);
    Table& table = parsed.tasks.front();
    std::vector<std::string_view> known = search_option_keys();
    known.emplace_back("kind");
    table.allow_only(known);
    static_cast<void>(table.find("kind"));
    const SearchOptions options = read_search_options(table);
    table.refuse_unused("here");
    return options;
  }
};

TEST_F(SearchKeys, ReachTheirMethod) {
  using Constants = decltype(SearchOptions::constants);
  EXPECT_EQ(read({}).method->name, "auto");
  EXPECT_EQ(read({"tolerance=1e-4"}).tolerance, 1e-4);

  const SearchOptions pso = read({"method=pso", "episodes=[1000,100]", "population=10", "c0=1",
                                  "c1=2", "c2=3", "seed=7", "spread=0.5", "save_all=true"});
  EXPECT_EQ(pso.constants, (Constants{{"c0", 1}, {"c1", 2}, {"c2", 3}, {"period", 100}}));
  EXPECT_EQ(std::tuple(pso.episodes, pso.population, pso.seed, pso.spread, pso.save_all),
            std::tuple(1000, 10, 7U, 0.5, true));

  EXPECT_EQ(read({"method=de", "strategy=rand", "c=0.75", "cr=0.25"}).constants,
            (Constants{{"strategy", 1}, {"c", 0.75}, {"cr", 0.25}}));
  EXPECT_EQ(read({"method=nm", "ar=1.5", "ae=3", "ac=0.25", "as0=0.75"}).constants,
            (Constants{{"ar", 1.5}, {"ae", 3}, {"ac", 0.25}, {"as0", 0.75}}));
  EXPECT_EQ(read({"method=ad", "epsilon=0.5", "beta1=0", "beta2=0.25"}).constants,
            (Constants{{"epsilon", 0.5}, {"beta1", 0}, {"beta2", 0.25}}));
  EXPECT_EQ(read({"method=grape", "Adam=false"}).constant("Adam"), 0);
  EXPECT_EQ(read({"method=ddpg", "layer_num=2", "layer_dim=5"}).constants,
            (Constants{{"layer_num", 2}, {"layer_dim", 5}}));
}

TEST_F(SearchKeys, AreRefusedWhereTheyHaveNoMeaning) {
  const std::vector<std::pair<std::vector<std::string>, std::string>> cases = {
      {{"method=de", "c0=1"}, "task.c0 has no effect"},
      {{"method=lbfgs", "population=4"}, "task.population has no effect"},
      {{"method=ad", "Adam=false", "beta1=0.5"}, "task.beta1 has no effect with Adam = false"},
      {{"method=de", "episodes=[10,2]"}, "for method 'pso' only"},
      {{"method=pso", "episodes=[10]"}, "must be a number or [total, period]"},
      {{"method=de", "population=3"}, "task.population"},
      {{"method=de", "c=1e308"}, "task.c must be at most 10"},
      {{"method=ad", "epsilon=0"}, "task.epsilon must be greater than 0"},
      {{"method=ad", "epsilon=nan"}, "task.epsilon"},
      {{"method=ad", "beta2=1"}, "task.beta2 must be at least 0 and less than 1"},
      {{"method=nm", "ae=1"}, "task.ae must be greater than 1"},
      {{"spread=2"}, "task.spread must be at most 1"},
      {{"episodes=0"}, "task.episodes"}};
  for (const auto& bad : cases) {
    EXPECT_THAT(refusal_of([&] { return read(bad.first); }), testing::HasSubstr(bad.second));
  }
}

}  // namespace
}  // namespace qestim::detail
