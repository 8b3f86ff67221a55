// Ratings in which it is plain what a good list is.
import { seededRandom } from "./helpers.js";

export const GENRES = 4;
export const GENRE_ITEMS = 30;
const DAY = 86_400;

/** Items and users are numbered in hundreds and thousands by their genre, from 1. */
export const genreOfItem = (item) => Math.floor(item / 100);
export const genreOfUser = (user) => Math.floor(user / 1000);
export const itemsOf = (genre) => Array.from({ length: GENRE_ITEMS }, (_, index) => 100 * genre + index);

/** Each user likes about half of their genre's items, the first ones more often, and has tried a few others. */
export function tasteRatings({ usersPerGenre = 60, seed = 1 } = {}) {
  const random = seededRandom(seed);
  const genres = Array.from({ length: GENRES }, (_, index) => index + 1);
  return genres.flatMap((genre) =>
    Array.from({ length: usersPerGenre }, (_, index) => 1000 * genre + index).flatMap((user) =>
      genres.flatMap(itemsOf).flatMap((item) => {
        const isOwn = genreOfItem(item) === genre;
        if (random() > (isOwn ? 0.65 - (item % 100) / 100 : 0.04)) return [];
        const rating = (isOwn ? 4 : 1) + Math.floor(2 * random());
        return [{ user, item, rating, time: 1.6e9 + DAY * Math.floor(300 * random()) }];
      }),
    ),
  );
}
