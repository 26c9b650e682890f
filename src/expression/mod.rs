//! The languages in which users write conditions and formulas. This module knows their syntax, and nothing of tables.
//!
//! An expression is kept in postfix order, so that nothing but the parser needs recursion.

mod calls;
mod expansion;
mod formula;
mod lexer;
mod parser;
#[cfg(test)]
mod tests;

use std::cmp::Ordering;

pub use self::calls::{Form, Reference, SplineCall, Transform};
pub use self::expansion::{Abbreviations, Expansion};
pub use self::formula::{DOT, ModelFormula, Predictor, Rules};

/// The longest expression, in characters.
const MAX_CHARS: usize = 10_000;
/// How deeply brackets, calls and signs may be nested.
const MAX_DEPTH: usize = 64;

#[derive(Clone, Debug)]
pub struct Expression {
    pub text: String,
    /// Each operation comes after its operands.
    pub nodes: Vec<Node>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Node {
    pub operation: Operation,
    /// Where it stands in the text, in characters from the start.
    pub at: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Operation {
    Column(String),
    Literal(Literal),
    Call(Function),
    Arithmetic(Arithmetic),
    Compare(Comparison),
    In(Vec<Literal>),
    IsNull,
    Not,
    And,
    Or,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Literal {
    Number(f64),
    Text(String),
    Boolean(bool),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Function {
    Negate,
    Log,
    Log2,
    Log10,
    Log1p,
    Exp,
    Sqrt,
    Abs,
    Sin,
    Cos,
    /// A truth as 0 or 1, and an ordered category as its rank.
    AsNumeric,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    Least,
    Most,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    AtMost,
    Greater,
    AtLeast,
}

/// What is wrong with an expression, and where.
#[derive(Clone, Debug, PartialEq)]
pub struct Fault {
    pub problem: String,
    /// In characters from the start.
    pub at: usize,
}

impl Expression {
    pub fn parse(text: &str) -> Result<Self, Fault> {
        let mut parser = parser::Parser::new(lexer::tokens(text)?);
        let nodes = parser.expression()?;
        parser.finish()?;
        Ok(Self { text: text.to_owned(), nodes })
    }
}

/// The same for two calls that differ only in their spaces, their quotes and the spelling of their numbers.
pub fn spelling_key(call: &str) -> Option<String> {
    let tokens = lexer::tokens(call).ok()?;
    Some(tokens.iter().map(|located| format!("{:?}", located.token)).collect())
}

/// Each column that `nodes` compare with quoted text, and that text.
pub fn compared_texts(nodes: &[Node]) -> Vec<(&str, &str)> {
    use Operation::{Column, Compare, In};
    let mut pairs = Vec::new();
    for (at, node) in nodes.iter().enumerate() {
        let earlier = |back: usize| Some(&nodes[at.checked_sub(back)?].operation);
        let (column, literals) = match (earlier(2), earlier(1), &node.operation) {
            (_, Some(Column(column)), In(list)) => (column, list.as_slice()),
            (Some(Column(column)), Some(Operation::Literal(literal)), Compare(_))
            | (Some(Operation::Literal(literal)), Some(Column(column)), Compare(_)) => {
                (column, std::slice::from_ref(literal))
            }
            _ => continue,
        };
        for literal in literals {
            if let Literal::Text(text) = literal {
                pairs.push((column.as_str(), text.as_str()));
            }
        }
    }
    pairs
}

impl Fault {
    pub fn new(at: usize, problem: impl Into<String>) -> Self {
        Self { problem: problem.into(), at }
    }

    /// The problem, and the part of `text` around it with a mark at the place.
    pub fn describe(&self, text: &str) -> String {
        /// The characters that are shown on each side of the mark.
        const CONTEXT: usize = 30;
        let first = self.at.saturating_sub(CONTEXT);
        let before: String = text.chars().take(self.at).skip(first).collect();
        let after: String = text.chars().skip(self.at).take(CONTEXT).collect();
        let opening = if first > 0 { "…" } else { "" };
        let closing = if text.chars().nth(self.at + CONTEXT).is_some() { "…" } else { "" };
        format!("{}, at character {}: {opening}{before}▶{after}{closing}", self.problem, self.at + 1)
    }
}

impl Operation {
    /// The functions that can be called by name. Those that are arithmetic take two operands or more.
    const NAMED: [(&str, Self); 12] = [
        ("log", Self::Call(Function::Log)),
        ("log2", Self::Call(Function::Log2)),
        ("log10", Self::Call(Function::Log10)),
        ("log1p", Self::Call(Function::Log1p)),
        ("exp", Self::Call(Function::Exp)),
        ("sqrt", Self::Call(Function::Sqrt)),
        ("abs", Self::Call(Function::Abs)),
        ("sin", Self::Call(Function::Sin)),
        ("cos", Self::Call(Function::Cos)),
        ("as.numeric", Self::Call(Function::AsNumeric)),
        ("pmin", Self::Arithmetic(Arithmetic::Least)),
        ("pmax", Self::Arithmetic(Arithmetic::Most)),
    ];

    /// The function that R or NumPy calls `name`. If there is none, the message also offers the `others`.
    fn named(name: &str, others: &[&str]) -> Result<Self, String> {
        let in_r = match without_module(name) {
            "power" => return Ok(Self::Arithmetic(Arithmetic::Power)),
            "minimum" => "pmin",
            "maximum" => "pmax",
            same => same,
        };
        let found = Self::NAMED.into_iter().find(|(known, _)| in_r.eq_ignore_ascii_case(known));
        found.map(|(_, operation)| operation).ok_or_else(|| {
            let known = [&Self::NAMED.map(|(known, _)| known), others].concat().join(", ");
            format!("there is no function {name}, only {known}")
        })
    }
}

fn without_module(name: &str) -> &str {
    ["np.", "numpy.", "math."].into_iter().find_map(|module| name.strip_prefix(module)).unwrap_or(name)
}

/// The number that `name` stands for where no column has it.
pub fn constant_named(name: &str) -> Option<f64> {
    (without_module(name) == "pi").then_some(std::f64::consts::PI)
}

impl Function {
    pub fn apply(self, x: f64) -> f64 {
        match self {
            Self::Negate => -x,
            Self::Log => x.ln(),
            Self::Log2 => x.log2(),
            Self::Log10 => x.log10(),
            Self::Log1p => x.ln_1p(),
            Self::Exp => x.exp(),
            Self::Sqrt => x.sqrt(),
            Self::Abs => x.abs(),
            Self::Sin => x.sin(),
            Self::Cos => x.cos(),
            Self::AsNumeric => x,
        }
    }
}

impl Arithmetic {
    /// NaN stands for a missing value, and gives NaN.
    pub fn apply(self, a: f64, b: f64) -> f64 {
        match self {
            Self::Add => a + b,
            Self::Subtract => a - b,
            Self::Multiply => a * b,
            Self::Divide => a / b,
            // `powf` would make 1 of NaN to the power 0, and `min` and `max` would pass over it.
            Self::Power | Self::Least | Self::Most if a.is_nan() || b.is_nan() => f64::NAN,
            Self::Least => a.min(b),
            Self::Most => a.max(b),
            // A square is far quicker this way, and no less exact.
            Self::Power if b == 2.0 => a * a,
            Self::Power => a.powf(b),
        }
    }
}

impl Comparison {
    pub fn needs_order(self) -> bool {
        !matches!(self, Self::Equal | Self::NotEqual)
    }

    /// Whether it holds between two values in this order.
    pub fn holds(self, order: Ordering) -> bool {
        match self {
            Self::Equal => order.is_eq(),
            Self::NotEqual => order.is_ne(),
            Self::Less => order.is_lt(),
            Self::AtMost => order.is_le(),
            Self::Greater => order.is_gt(),
            Self::AtLeast => order.is_ge(),
        }
    }

    /// The same comparison with its two sides exchanged.
    pub fn mirrored(self) -> Self {
        match self {
            Self::Equal | Self::NotEqual => self,
            Self::Less => Self::Greater,
            Self::AtMost => Self::AtLeast,
            Self::Greater => Self::Less,
            Self::AtLeast => Self::AtMost,
        }
    }
}
