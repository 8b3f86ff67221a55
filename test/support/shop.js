// A shop's log in which it is plain what comes next. `node test/support/shop.js` writes data-samples/shop.
import { mkdirSync, writeFileSync } from "node:fs";
import { fileURLToPath } from "node:url";

const AISLES = ["tea", "pen", "mug", "map", "kite", "lamp"];
export const AISLE_ITEMS = 12;
export const WEIGHTS = { view: 1, cart: 3, purchase: 8 };
const START = Date.UTC(2025, 0, 6);
const DAYS = 90;
/** This item is first sold in the last ten days, and then takes off. */
export const HIT = "kite-new";
/** Each customer who has bought this tends to buy it again. */
export const STAPLE = "tea-1";

export const nameItem = (aisle, place) => `${aisle}-${(place % AISLE_ITEMS) + 1}`;

/** A visit starts somewhere in the customer's aisle, and mostly moves on to the next item there. A third are anonymous. */
export function shopEvents({ customers = 160, visits = 900, seed = 1 } = {}) {
  let state = seed;
  const random = () => (state = (state * 48_271) % 2_147_483_647) / 2_147_483_647;
  const below = (bound) => Math.floor(random() * bound);
  const rows = [];
  for (let visit = 0; visit < visits; visit++) {
    const customer = below(customers);
    const user = random() < 0.33 ? null : 100 + customer;
    const day = (DAYS * visit) / visits;
    let time = START + Math.round(day * 86_400) * 1000;
    const add = (item, event) =>
      rows.push({ time: new Date((time += 1000 * (5 + below(60)))), user, session: `s${visit}`, item, event });
    const aisle = AISLES[random() < 0.8 ? customer % AISLES.length : below(AISLES.length)];
    if (day > DAYS - 10 && random() < 0.7) add(HIT, "view");
    if (customer % 4 === 0 && random() < 0.9) add(STAPLE, "purchase");
    for (let step = 2 + below(4), place = below(AISLE_ITEMS); step > 0; step--) {
      add(nameItem(aisle, place), "view");
      if (random() < 0.15) add(nameItem(aisle, place), random() < 0.5 ? "cart" : "purchase");
      place += random() < 0.8 ? 1 : 2 + below(AISLE_ITEMS - 2);
    }
  }
  return rows;
}

export function formatShopFiles(rows = shopEvents()) {
  const lines = rows.map(({ time, user, session, item, event }) =>
    [time.toISOString().replace(/T(.*)\..*/, " $1"), user, session, item, event].join(),
  );
  const items = [...new Set(rows.map(({ item }) => item))].sort();
  return {
    "events.csv": ["time,user,session,item,event", ...lines, ""].join("\n"),
    "products.csv": ["item,category", ...items.map((item) => `${item},${item.split("-")[0]}`), ""].join("\n"),
  };
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  mkdirSync("data-samples/shop", { recursive: true });
  for (const [name, text] of Object.entries(formatShopFiles())) writeFileSync(`data-samples/shop/${name}`, text);
}
