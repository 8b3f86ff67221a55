//! The exports, by subject. Each `#[export]` enters itself in the table.

mod als;
mod bayes;
mod cluster;
mod columns;
mod files;
mod functions;
mod lists;
mod locks;
mod machine;
mod next;
mod parquet;
mod query;
mod sparse;
mod sql;
mod synthetic;
mod text;
