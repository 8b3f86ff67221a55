// The part of the registry that frames need by themselves, so that a command which asks no more loads no more.
import "./operators.js";

export * from "./aggregates.js";
export * from "./basics.js";
export * from "./conditions.js";
export * from "./patterns.js";
