// The report's figure of mean ratings by age, with a line for each gender.
import { formatCount } from "../base/wording.js";
import type { Row } from "../columns/values.js";
import type { DataFrame } from "../query/frame/frame.js";
import { avg, col, count, desc, sum } from "../query/functions/index.js";
import { planDrawing } from "../charts/drawings.js";
import type { DraftFigure } from "../charts/drawings.js";

/** MovieLens 1M gives no ages, but a code for each of these bands. */
const AGE_BANDS = new Map([
  [1, "under 18"],
  [18, "18–24"],
  [25, "25–34"],
  [35, "35–44"],
  [45, "45–49"],
  [50, "50–55"],
  [56, "56+"],
]);

/** `totals` has each user's age and gender, with the sum (`total`) and the count (`n`) of their ratings. */
export async function planAgeFigure(
  totals: DataFrame,
  collect: (frame: DataFrame) => Promise<Row[]>,
): Promise<DraftFigure[]> {
  const people = totals.withColumn("age", col("age").tryCast("int")).where(col("age").between(0, 120)).cache();
  const genders = await collect(
    people
      .groupBy("gender")
      .agg({ users: count(), age: avg("age") })
      .orderBy(desc("users"))
      .limit(6),
  );
  const ages = await collect(
    people
      .select("age")
      .distinct()
      .limit(AGE_BANDS.size + 1),
  );
  const areBands = ages.length > 1 && ages.every(({ age }) => AGE_BANDS.has(Number(age)));
  const rows = await collect(
    people
      .groupBy("gender", { age: areBands ? col("age") : col("age").minus(col("age").mod(5)) })
      .agg({ mean: sum("total").div(sum("n")) })
      .orderBy("age"),
  );
  const series = genders.map(
    ({ gender }) =>
      [
        String(gender),
        rows.filter((row) => row.gender === gender).map(({ age, mean }) => [Number(age), Number(mean)] as const),
      ] as const,
  );
  const caption = `Users: ${genders.map(({ gender, users: n }) => `${formatCount(Number(n))} ${String(gender)}`).join(", ")}. Ages are in ${areBands ? "the data set's own seven bands" : "bands of five years"}.`;
  return [
    {
      title: "Demographics",
      caption,
      html: planDrawing(
        "lineChart",
        Object.fromEntries(series),
        { x: "age", y: "mean rating" },
        areBands ? AGE_BANDS : undefined,
      ),
    },
  ];
}
