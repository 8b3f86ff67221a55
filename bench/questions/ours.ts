// Answers a suite's questions in rateloom, in this process. Each run parses and plans its query anew.
import { statSync } from "node:fs";
import { createEngine } from "rateloom";
import type { DataFrame } from "rateloom";
import { tableOf } from "../local-job.js";
import { loaded } from "../workloads/queries.js";
import { listMagnitude, magnitude, readRequest, timeQuestion } from "./question.js";
import type { Question, Reply } from "./question.js";

const request = readRequest();
const engine = await createEngine({ threads: request.threads, onNote: () => undefined });
const tables: Record<string, DataFrame> = {};
for (const [name, { path, columns }] of Object.entries(request.tables)) {
  const floats = Object.keys(columns).filter((column) => columns[column] === "FLOAT");
  tables[name] = await loaded(
    await engine.read(path, { types: Object.fromEntries(floats.map((own) => [own, "float"])) }),
  );
}

async function run({ sql, source, target }: Question): Promise<DataFrame | string> {
  const frame = await engine.sql(sql, source ? { source: await engine.read(source) } : tables);
  if (target) return frame.write(target).then(() => target);
  const result = frame.cache();
  await tableOf(result);
  return result;
}

async function figuresOf(frame: DataFrame): Promise<number[]> {
  const sums = (await frame.schema()).map(({ name, type }, index) => {
    const figure = type === "list<int>" ? listMagnitude(`size("${name}")`, `"${name}"[0]`) : magnitude(name, type);
    return `${figure} as c${index}`;
  });
  const [row = {}] = await (
    await engine.sql(`select count(*) as n, ${sums.join(", ")} from frame`, { frame })
  ).collect();
  return Object.values(row).map(Number);
}

async function reply(name: string, question: Question): Promise<Reply> {
  // The peers free the last result before a run, too. Ours goes when it has been collected.
  const collect = async (): Promise<void> => {
    gc?.();
    await engine.fromRows([{ settles: true }]);
  };
  const { result, ...timing } = await timeQuestion(request.runs, () => run(question), collect);
  const frame = typeof result === "string" ? await engine.read(result) : result;
  const answer = await figuresOf(frame);
  if (question.isOrdered) answer.push(...(await figuresOf(frame.limit(Math.floor((answer[0] ?? 0) / 2)))));
  const fileBytes = question.target ? statSync(question.target).size : undefined;
  return { question: name, ...timing, answer, fileBytes, settings: "rateloom" };
}

for (const [name, question] of Object.entries(request.questions))
  console.log(JSON.stringify(await reply(name, question)));
await engine.close();
