// Exports the functions that build query expressions, such as `toDate`. Importing their modules also registers each
// function under its SQL name.
export * from "./core.js";
export * from "./dates.js";
export * from "./formatting.js";
export * from "./lists.js";
export * from "./numbers.js";
export * from "./regression.js";
export * from "./sequences.js";
export * from "./statistics.js";
export * from "./text.js";
export * from "./time-text.js";
export * from "./time-zones.js";
export * from "./windows.js";

// Other names for the same functions, as Spark has them.
export { first as firstValue, last as lastValue, avg as mean } from "./aggregates.js";
export { day as dayofmonth } from "./dates.js";
export { stddev as stddevSamp, variance as varSamp } from "./statistics.js";
