import { createEngine } from "rateloom";
import { netflix, userAverages } from "rateloom/recipes";

const engine = await createEngine({ master: "local[2]", onNote: () => undefined });
const ratings = await engine.readRatings("old/u.data");
const [training, held] = await engine.split(ratings, { holdout: 0.25, seed: 4 });
const history = [
  { item: 1, rating: 5 },
  { item: "2", rating: 1 },
];
const answers = {};

for (const method of ["als", "biased", "implicit"]) {
  const reports = [];
  const onIteration = (report) => reports.push(report);
  const trained = await engine.train(training, { method, rank: 3, iterations: 3, validation: held, onIteration });
  await trained.save(`library-${method}.model`);
  const model = await engine.loadModel(`library-${method}.model`);
  answers[method] = {
    info: model.info,
    reports,
    metrics: await model.evaluate(held, { top: 5, relevant: 4 }),
    predictions: await model.predict(held.limit(2)).collect(),
    items: await model.recommend(30878, { top: 2, deny: [1n], minCount: 10 }),
    users: await model.recommendUsers("3", { top: 2 }),
    fromHistory: await model.recommendFromHistory(history, { top: 2 }),
    similarItems: await model.similarItems(3, { top: 2, allow: [4, 5, 6] }),
    similarUsers: await model.similarUsers(30878, { top: 1 }),
    all: await model.recommendAll({ top: 1 }).limit(2).collect(),
  };
}
answers.defaults = (await engine.train(training)).info;
answers.tuned = (await engine.tune(await engine.folds(ratings, 2), { rank: [2], lambda: [0.1, 1] })).trials;
answers.recipes = [
  await userAverages(engine, "latest", "library-results"),
  (await netflix(engine, "netflix", "library-results", { rank: 2, iterations: 2 })).files,
];
await engine.close();

export default answers;
