// Neo4j's driver. The build puts its code in this module's place, which keeps the install small.
export { default as neo4j } from "neo4j-driver-lite";
export type { Driver } from "neo4j-driver-lite";
