// The functions that the engine's own code needs. Commands import this file rather than `index.ts`, to load less at
// start-up.
import "./operators.js";
import "./row-lists.js";

export * from "./aggregates.js";
export * from "./basics.js";
export * from "./conditions.js";
export * from "./json.js";
export * from "./patterns.js";
