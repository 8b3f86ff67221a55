//! Exports that parse SQL. A fault in the text is returned as a result, so that it keeps its position.

use rateloom_macros::export;
use rateloom_sql::syntax::SqlParse;

/// Parses statements to their syntax trees. `isSpark` selects Spark's dialect of SQL.
#[export]
fn parse_script(text: String, is_spark: bool) -> SqlParse {
    rateloom_sql::parse_script(&text, is_spark)
}

/// Parses an expression, perhaps with an alias.
#[export]
fn parse_select_item(text: String, is_spark: bool) -> SqlParse {
    rateloom_sql::parse_item(&text, is_spark)
}
