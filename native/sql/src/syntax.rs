//! The syntax tree that TypeScript receives. It records only how a query is written: names and types are resolved
//! there.

use rateloom_kernels::wire::{BigInt, Encode};

/// A position in the SQL text. Lines and columns are counted from 1.
#[derive(Clone, Copy, Encode)]
pub struct SqlPlace {
    pub line: u64,
    pub column: u64,
}

#[derive(Clone, Copy, PartialEq, Encode)]
pub enum SqlFaultKind {
    Syntax,
    Invalid,
    Unsupported,
    Limit,
}

#[derive(Encode)]
pub struct SqlFault {
    pub kind: SqlFaultKind,
    pub message: String,
    pub place: Option<SqlPlace>,
}

impl SqlFault {
    pub fn limit(message: String) -> Self {
        SqlFault { kind: SqlFaultKind::Limit, message, place: None }
    }
}

/// The result of a parse. A fault is a result rather than an error, so that it keeps its position.
#[derive(Encode)]
#[wire(tagged)]
pub enum SqlParse {
    Script { statements: Vec<SqlStatement> },
    Item { item: SqlItem },
    Fault { fault: SqlFault },
}

#[derive(Encode)]
pub struct SqlStatement {
    pub action: SqlAction,
    /// The paths that stand in FROM as strings.
    pub files: Vec<String>,
    pub place: SqlPlace,
}

/// A view that `is_table` keeps its rows once they are computed.
#[derive(Encode)]
#[wire(tagged)]
pub enum SqlAction {
    Query { query: Box<SqlQuery> },
    Describe { query: Box<SqlQuery> },
    ShowTables,
    CreateView { alias: SqlAlias, query: Box<SqlQuery>, is_table: bool, replaces: bool, if_absent: bool },
    DropView { name: String, if_present: bool },
}

/// `And` and `Or` take any count of operands. `Same` is the null-safe `<=>`, and `Quotient` is `div`. `Case` takes a
/// condition and a value for each branch, then the default. `Switch` is `CASE x WHEN …`, and takes `x` first.
#[derive(Clone, Copy, Encode)]
pub enum SqlOperator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Quotient,
    Negate,
    Concatenate,
    Equal,
    Same,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    And,
    Or,
    Not,
    IsNull,
    IsTrue,
    IsFalse,
    In,
    Between,
    Like,
    Ilike,
    Rlike,
    Case,
    Switch,
    Subscript,
}

#[derive(Clone, Copy, Encode)]
pub enum SqlType {
    Int,
    Float,
    Text,
    Boolean,
    Date,
    Timestamp,
}

#[derive(Clone, Copy, Encode)]
pub enum SqlSubqueryUse {
    Value,
    Exists,
    In,
}

/// An expression. A lenient cast is `try_cast`, and a subquery's `sought` is the left side of IN. The nth `?` is
/// the parameter named n.
#[derive(Encode)]
#[wire(tagged)]
pub enum SqlExpr {
    Name { table: Option<String>, name: String, is_double_quoted: bool, place: SqlPlace },
    Star { table: Option<String>, except: Vec<String>, place: SqlPlace },
    Field { value: Box<SqlExpr>, key: String, place: SqlPlace },
    Parameter { name: String, place: SqlPlace },
    Number { digits: String },
    Text { value: String },
    Boolean { value: bool },
    Null,
    Interval { months: BigInt, days: BigInt, micros: BigInt, place: SqlPlace },
    Operation { operator: SqlOperator, args: Vec<SqlExpr> },
    Call { call: Box<SqlCall> },
    Cast { value: Box<SqlExpr>, to: SqlType, type_name: String, decimals: Option<u64>, is_lenient: bool },
    Tuple { items: Vec<SqlExpr>, place: SqlPlace },
    Subquery { used_as: SqlSubqueryUse, sought: Vec<SqlExpr>, query: Box<SqlQuery>, place: SqlPlace },
}

#[derive(Encode)]
pub struct SqlCall {
    pub name: String,
    pub args: Vec<SqlExpr>,
    pub is_distinct: bool,
    pub ignores_nulls: bool,
    pub filter: Option<SqlExpr>,
    pub within_group: Vec<SqlOrdering>,
    /// An ORDER BY after the arguments.
    pub order: Vec<SqlOrdering>,
    pub window: Option<SqlWindow>,
    pub place: SqlPlace,
}

#[derive(Encode)]
pub struct SqlOrdering {
    pub by: SqlExpr,
    pub descending: bool,
    pub nulls_first: bool,
}

#[derive(Encode)]
pub struct SqlWindow {
    /// The named window that this one extends.
    pub base: Option<String>,
    pub partition: Vec<SqlExpr>,
    pub order: Vec<SqlOrdering>,
    pub frame: Option<SqlFrame>,
}

#[derive(Encode)]
pub struct SqlFrame {
    pub is_range: bool,
    pub start: SqlBound,
    pub end: SqlBound,
}

#[derive(Encode)]
pub struct SqlBound {
    pub is_preceding: bool,
    /// Absent for UNBOUNDED, and zero for CURRENT ROW.
    pub distance: Option<SqlExpr>,
}

#[derive(Encode)]
pub struct SqlQuery {
    /// The common table expressions.
    pub with: Vec<(SqlAlias, SqlQuery)>,
    pub body: SqlBody,
    pub order: Vec<SqlOrdering>,
    pub limit: Option<SqlExpr>,
    pub offset: Option<SqlExpr>,
}

#[derive(Clone, Copy, Encode)]
pub enum SqlSetOperator {
    Union,
    Except,
    Intersect,
}

/// One UNION, EXCEPT or INTERSECT, applied to the result of the steps before it.
#[derive(Encode)]
pub struct SqlSetStep {
    pub operator: SqlSetOperator,
    pub is_all: bool,
    pub body: SqlBody,
}

#[derive(Encode)]
#[wire(tagged)]
pub enum SqlBody {
    Select { select: Box<SqlSelect> },
    Query { query: Box<SqlQuery> },
    Values { rows: Vec<Vec<SqlExpr>>, place: SqlPlace },
    Combination { first: Box<SqlBody>, steps: Vec<SqlSetStep> },
}

/// An entry of a select list. A generator such as `posexplode` may have several aliases.
#[derive(Encode)]
pub struct SqlItem {
    pub expr: SqlExpr,
    pub aliases: Vec<String>,
}

#[derive(Encode)]
pub struct SqlSelect {
    pub is_distinct: bool,
    pub items: Vec<SqlItem>,
    /// The sources, from left to right. The first has no join condition.
    pub from: Vec<SqlJoin>,
    pub views: Vec<SqlLateralView>,
    /// The WHERE clause.
    pub filter: Option<SqlExpr>,
    pub groups: Vec<SqlExpr>,
    /// For ROLLUP, CUBE and GROUPING SETS: the keys of each set, as indices of `groups`.
    pub grouping_sets: Option<Vec<Vec<usize>>>,
    pub groups_by_all: bool,
    pub having: Option<SqlExpr>,
    pub windows: Vec<(String, SqlWindow)>,
    pub qualify: Option<SqlExpr>,
    /// From SORT BY or CLUSTER BY. ORDER BY belongs to the query.
    pub order: Vec<SqlOrdering>,
}

#[derive(Encode)]
pub struct SqlAlias {
    pub name: String,
    pub columns: Vec<String>,
}

#[derive(Encode)]
#[wire(tagged)]
pub enum SqlSource {
    Table { name: String, place: SqlPlace },
    Query { query: Box<SqlQuery> },
    Joins { joins: Vec<SqlJoin> },
    Generator { call: Box<SqlCall> },
    File { path: String, place: SqlPlace },
    Sample { input: Box<SqlJoin>, amount: SqlExpr, is_rows: bool, seed: Option<SqlExpr> },
    Pivot { input: Box<SqlJoin>, aggregates: Vec<SqlItem>, keys: Vec<SqlExpr>, values: Vec<SqlItem> },
}

#[derive(Clone, Copy, Encode)]
pub enum SqlJoinType {
    Inner,
    Left,
    Right,
    Full,
    Semi,
    Anti,
}

#[derive(Encode)]
pub struct SqlJoin {
    pub source: SqlSource,
    pub alias: Option<SqlAlias>,
    pub how: SqlJoinType,
    pub on: Option<SqlExpr>,
    pub using: Vec<String>,
    pub is_natural: bool,
}

#[derive(Encode)]
pub struct SqlLateralView {
    pub call: SqlCall,
    pub alias: SqlAlias,
    pub is_outer: bool,
}
