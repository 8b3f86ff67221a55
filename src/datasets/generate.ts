// Writes a synthetic data set with the file names and formats of a real one: the Netflix Prize's or MovieLens's.
// shape.ts decides the counts, synthetic.ts draws the ratings, and catalogue.ts invents the titles and users.
import { checkChoice, checkSeed } from "../base/checks.js";
import { range, sum } from "../base/collections.js";
import { writeAtomically } from "../files/output/output.js";
import { tryFileTarget, tryFolderTarget } from "../files/output/target.js";
import type { CallOptions } from "../runtime/call-options.js";
import type { Job } from "../runtime/job.js";
import { joinPath } from "../files/remote/urls.js";
import { inventFilm, inventTags, inventViewer } from "./catalogue.js";
import type { Film } from "./catalogue.js";
import { GENRES } from "./layouts.js";
import { computeShape } from "./shape.js";
import type { SizeOptions } from "./shape.js";
import { Synthetic } from "./synthetic.js";
import type { FileStyle } from "./synthetic.js";

export const GENERATED_LAYOUTS = ["netflix", "netflix-original", "ml-100k", "ml-1m", "ml-latest"] as const;

export interface GenerateOptions extends SizeOptions, CallOptions {
  /** Whose files and formats to imitate. The default is "netflix". */
  layout?: (typeof GENERATED_LAYOUTS)[number];
  /** Whether people mostly rate what suits their taste, as real ones do. Otherwise popularity alone decides. */
  taste?: boolean;
  seed?: number;
}

export interface Generated {
  files: string[];
  ratings: number;
  users: number;
  items: number;
}

/**
 * What a file holds: ratings that are drawn while it is written, or ready lines of text. `style` is the format of a
 * rating's line. For each film, its first `skips` raters are passed over, and the next `counts` are written.
 */
type Content = { style: FileStyle; counts?: number[]; skips?: number[] } | { lines: string[]; encoding?: "latin1" };

const MODERN_CSV: FileStyle = {
  fields: ["user", "item", "halfStars", "seconds"],
  header: "userId,movieId,rating,timestamp\n",
};
/** MovieLens 1M gives an age as the lower bound of its group. */
const AGE_GROUPS = [56, 50, 45, 35, 25, 18, 1];

const quote = (text: string): string => (text.includes(",") ? `"${text}"` : text);
/** A title as MovieLens spells it: "Silent Harbour, The (1999)". */
const formatTitle = ({ title, canonical, year }: Film): string =>
  `${(canonical ?? title).replace(/^The (.*)/, "$1, The")} (${year})`;

/**
 * The Netflix Prize's files, by name. The original layout has `blocks`: a line such as `123:` names the film of the
 * lines below it. The qualifying pairs are those to predict, and the probe is a sample of the ratings.
 */
function planNetflixFiles(isOriginal: boolean, films: Film[], { shape }: Synthetic): Record<string, Content> {
  const titles = { lines: films.map(({ id, year, title }) => `${id},${year},${title}`), encoding: "latin1" } as const;
  const referenced = films.filter((film) => film.canonical !== undefined);
  const credits = referenced.map(({ canonical = "", year, director, actors }) =>
    [quote(canonical), year, director, ...actors].join(),
  );
  const references = {
    "movie_titles_canonical.txt": { lines: referenced.map(({ canonical, year }) => `${canonical},${year}`) },
    "credits.csv": {
      lines: ["movie_title,title_year,director_name,actor_1_name,actor_2_name,actor_3_name", ...credits],
    },
  };
  // Qualifying pairs skip the users who rated the film, so that the two sets do not overlap.
  const unrated = { counts: shape.qualifying, skips: shape.counts };
  if (!isOriginal) {
    return {
      "mv_all_simple.txt": { style: { fields: ["item", "user", "rating", "date"] } },
      "qualifying_simple.txt": { style: { fields: ["item", "user", "date"] }, ...unrated },
      "netflix_movie_titles.txt": titles,
      ...references,
    };
  }
  return {
    "combined_data_1.txt": { style: { fields: ["user", "rating", "date"], blocks: true } },
    "qualifying.txt": { style: { fields: ["user", "date"], blocks: true }, ...unrated },
    "probe.txt": {
      style: { fields: ["user"], blocks: true },
      counts: shape.qualifying.map((count) => Math.floor(count / 2)),
    },
    "movie_titles.txt": titles,
    ...references,
  };
}

/** The contents of a layout's files, by file name. */
function planFiles(
  layout: NonNullable<GenerateOptions["layout"]>,
  films: Film[],
  data: Synthetic,
): Record<string, Content> {
  if (layout === "netflix" || layout === "netflix-original") return planNetflixFiles(layout !== "netflix", films, data);
  const users = data.userIds;
  const fields = ["user", "item", "rating", "seconds"] satisfies FileStyle["fields"];
  const viewers = users.map((id) => ({ id, ...inventViewer(id) }));
  if (layout === "ml-100k") {
    const formatItemLine = (film: Film): string =>
      [
        film.id,
        formatTitle(film),
        `01-Jan-${film.year}`,
        "",
        "",
        ...GENRES.map((genre) => Number(film.genres.includes(genre))),
      ].join("|");
    return {
      "u.data": { style: { fields, separator: "\t" } },
      "u.item": { lines: films.map(formatItemLine), encoding: "latin1" },
      "u.user": {
        lines: viewers.map(({ id, age, gender, occupation, zip }) => [id, age, gender, occupation, zip].join("|")),
      },
    };
  }
  if (layout === "ml-1m") {
    return {
      "ratings.dat": { style: { fields, separator: "::" } },
      "movies.dat": {
        lines: films.map((film) => [film.id, formatTitle(film), film.genres.join("|")].join("::")),
        encoding: "latin1",
      },
      "users.dat": {
        lines: viewers.map(({ id, age, gender, zip }) =>
          [id, gender, AGE_GROUPS.find((least) => least <= age), id % 21, zip].join("::"),
        ),
      },
    };
  }
  const tags = films.flatMap(({ id }) =>
    inventTags(id).map((tag, place) =>
      [users[(31 * id + place) % users.length], id, quote(tag), 1.1e9 + 9973 * id].join(),
    ),
  );
  return {
    "ratings.csv": { style: MODERN_CSV },
    "movies.csv": {
      lines: [
        "movieId,title,genres",
        ...films.map((film) => [film.id, quote(formatTitle(film)), film.genres.join("|")].join()),
      ],
    },
    "tags.csv": { lines: ["userId,movieId,tag,timestamp", ...tags] },
  };
}

/** Writes a folder in a real layout or, to a path that ends in `.csv`, the ratings alone with a header. */
export async function generate(out: string, options: GenerateOptions, job: Job): Promise<Generated> {
  const layout = checkChoice("layout", options.layout ?? "netflix", GENERATED_LAYOUTS);
  const isOneFile = /\.csv$/i.test(out);
  const shape = computeShape(options);
  await (isOneFile ? tryFileTarget : tryFolderTarget)(out, job.signal);
  const data = await Synthetic.plant(shape, checkSeed(options.seed), job, options.taste);
  const items = shape.counts.length;
  const files: [path: string, content: Content][] = isOneFile
    ? [[out, { style: { fields: ["user", "item", "rating", "date"], header: "user,item,rating,time\n" } }]]
    : Object.entries(
        planFiles(
          layout,
          range(items).map((index) => inventFilm(index + 1, items)),
          data,
        ),
      ).map(([name, content]) => [joinPath(out, name), content]);
  for (const [path, content] of files) {
    if ("style" in content) await data.write(path, content.style, job, content.counts, content.skips);
    else await writeAtomically(path, (write) => write(Buffer.from(`${content.lines.join("\n")}\n`, content.encoding)));
  }
  return { files: files.map(([path]) => path), ratings: sum(shape.counts), users: shape.userWeights.length, items };
}
