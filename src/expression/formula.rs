//! Parses a model formula in R's notation. From the loosest binding to the tightest, the grammar is:
//!
//! ```text
//! formula     = [[responses] "~"] sum
//! sum         = ["+" | "-"] crossing {("+" | "-") crossing}
//! crossing    = nesting {("*" | "/") nesting}
//! nesting     = interaction {"%in%" interaction}
//! interaction = power {":" power}
//! power       = atom ["^" count]
//! atom        = "0" | "1" | "." | column | call | "(" sum ")"
//! ```
//!
//! What stands inside a call is an ordinary expression.

use super::calls::{self, Form, Transform};
use super::lexer::{self, Token};
use super::parser::Parser;
use super::{Fault, Literal, Node, Operation};

/// What stands for all columns that have no other use.
pub const DOT: &str = ".";

#[derive(Clone, Debug)]
pub struct ModelFormula {
    pub text: String,
    /// The columns to the left of `~`, but for those that only serve to work one out.
    pub responses: Vec<String>,
    /// What stands to the left of `~`.
    pub left_side: String,
    pub has_intercept: bool,
    pub has_dot: bool,
    /// As in R, no operator acts on these.
    pub offsets: Vec<Predictor>,
    pub(super) right_side: Tree,
    pub(super) rules: Rules,
}

/// How a formula becomes terms.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Rules {
    #[default]
    OfR,
    /// Those by which the ellipsoids of version 0.1 were made. `%in%` binds as `:` does, and a model without an
    /// intercept gives all its levels to the first factor that would lose one, even after other factors.
    OfFirstRelease,
}

#[derive(Clone, Debug)]
pub(super) enum Tree {
    Predictor(Predictor),
    /// It starts from no terms, and each step changes them.
    Chain(Vec<(Operator, Tree)>),
    Power(Box<Tree>, usize),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Operator {
    Add,
    Remove,
    Cross,
    Nest,
    Interact,
    Within,
}

/// A column or a call: what the operators of a formula combine.
#[derive(Clone, Debug)]
pub struct Predictor {
    /// As it was written.
    pub name: String,
    pub form: Form,
    /// Where it stands in the text.
    pub at: usize,
}

impl Predictor {
    /// Whether the two differ only in their spacing and their place.
    pub(super) fn is_same_as(&self, other: &Self) -> bool {
        let are_same = |a: &[Node], b: &[Node]| a.iter().map(|a| &a.operation).eq(b.iter().map(|b| &b.operation));
        match (&self.form, &other.form) {
            (Form::Column, Form::Column) => self.name == other.name,
            (Form::Factor(own, first), Form::Factor(others, other_first)) => own == others && first == other_first,
            (Form::Calculation(own, transform), Form::Calculation(others, other_transform)) => {
                transform == other_transform && are_same(own, others)
            }
            _ => false,
        }
    }
}

impl ModelFormula {
    pub fn parse(text: &str) -> Result<Self, Fault> {
        Self::parse_by(Rules::OfR, text)
    }

    pub fn parse_by(rules: Rules, text: &str) -> Result<Self, Fault> {
        let tokens = lexer::tokens(text)?;
        let tilde = tokens.iter().find(|located| located.token == Token::Tilde).map(|located| located.at);
        let left_side = text.chars().take(tilde.unwrap_or(0)).collect::<String>().trim().to_owned();
        let mut parser = FormulaParser {
            tokens: Parser::new(tokens),
            text: text.chars().collect(),
            is_removing: false,
            has_intercept: true,
            has_dot: false,
            offsets: Vec::new(),
            rules,
        };
        let responses = if tilde.is_some() { parser.responses()? } else { Vec::new() };
        let right_side = parser.sum()?;
        match parser.tokens.peek() {
            Token::Tilde => return Err(parser.tokens.fault("a formula has only one ~")),
            Token::Or => return Err(parser.tokens.fault("random effects are not known; write the column as a factor")),
            _ => parser.tokens.finish()?,
        }
        let FormulaParser { has_intercept, has_dot, offsets, .. } = parser;
        let mut formula =
            Self { text: text.to_owned(), responses, left_side, has_intercept, has_dot, offsets, right_side, rules };
        // In I(y - x) ~ x, only y is to be measured. In y ~ y nothing is, and that is refused with the term.
        let measured: Vec<String> = formula.responses.iter().filter(|name| !formula.uses(name)).cloned().collect();
        if !measured.is_empty() {
            formula.responses = measured;
        }
        Ok(formula)
    }

    /// The offsets and the predictors as they are written, with any repeats.
    pub fn predictors(&self) -> Vec<&Predictor> {
        let mut predictors: Vec<&Predictor> = self.offsets.iter().collect();
        let mut pending = vec![&self.right_side];
        while let Some(tree) = pending.pop() {
            match tree {
                Tree::Predictor(predictor) => predictors.push(predictor),
                Tree::Chain(steps) => pending.extend(steps.iter().map(|(_, operand)| operand)),
                Tree::Power(base, _) => pending.push(base),
            }
        }
        predictors
    }

    /// Whether the right side names `column`.
    fn uses(&self, column: &str) -> bool {
        let is_column = |node: &Node| matches!(&node.operation, Operation::Column(name) if name == column);
        self.predictors().into_iter().any(|predictor| match &predictor.form {
            Form::Column => predictor.name == column,
            Form::Factor(name, _) => name == column,
            Form::Calculation(nodes, _) => nodes.iter().any(is_column),
        })
    }
}

struct FormulaParser {
    tokens: Parser,
    text: Vec<char>,
    /// Whether an odd number of minus signs governs what comes next.
    is_removing: bool,
    has_intercept: bool,
    has_dot: bool,
    offsets: Vec<Predictor>,
    rules: Rules,
}

impl FormulaParser {
    /// Parses up to and with the `~`. Nothing there is evaluated, so any function will do.
    fn responses(&mut self) -> Result<Vec<String>, Fault> {
        let mut responses = Vec::new();
        let mut open_brackets = Vec::new();
        let mut follows_operand = false;
        while self.tokens.take(&Token::Tilde).is_none() {
            let at = self.tokens.at();
            let token = self.tokens.advance();
            let is_operand = matches!(token, Token::Name(_) | Token::Literal(_));
            if is_operand && follows_operand {
                return Err(Fault::new(at, "expected an operator; a name with spaces needs `backquotes`"));
            }
            follows_operand = is_operand;
            match token {
                Token::Name(name) if name == DOT => return Err(Fault::new(at, "a response must be named")),
                Token::Name(name) if *self.tokens.peek() != Token::Open && !responses.contains(&name) => {
                    responses.push(name);
                }
                Token::Open => open_brackets.push(at),
                Token::Close if open_brackets.pop().is_none() => return Err(Fault::new(at, "this ) was never opened")),
                _ => {}
            }
        }
        open_brackets.pop().map_or(Ok(responses), |at| Err(Fault::new(at, "this ( is not closed before the ~")))
    }

    fn sum(&mut self) -> Result<Tree, Fault> {
        let mut steps = Vec::new();
        loop {
            let has_plus = self.tokens.take(&Token::Plus).is_some();
            let has_minus = self.tokens.take(&Token::Minus).is_some();
            if !has_plus && !has_minus && !steps.is_empty() {
                return Ok(Tree::Chain(steps));
            }
            self.is_removing ^= has_minus;
            steps.push((if has_minus { Operator::Remove } else { Operator::Add }, self.crossing()?));
            self.is_removing ^= has_minus;
        }
    }

    fn crossing(&mut self) -> Result<Tree, Fault> {
        self.chain(Self::nesting, &[(Token::Star, Operator::Cross), (Token::Slash, Operator::Nest)])
    }

    fn nesting(&mut self) -> Result<Tree, Fault> {
        match self.rules {
            Rules::OfR => self.chain(Self::interaction, &[(Token::In, Operator::Within)]),
            Rules::OfFirstRelease => {
                self.chain(Self::power, &[(Token::Colon, Operator::Interact), (Token::In, Operator::Within)])
            }
        }
    }

    fn interaction(&mut self) -> Result<Tree, Fault> {
        self.chain(Self::power, &[(Token::Colon, Operator::Interact)])
    }

    fn chain(
        &mut self,
        operand: fn(&mut Self) -> Result<Tree, Fault>,
        operators: &[(Token, Operator)],
    ) -> Result<Tree, Fault> {
        let mut steps = vec![(Operator::Add, operand(self)?)];
        while let Some(&(_, operator)) = operators.iter().find(|(token, _)| token == self.tokens.peek()) {
            self.tokens.advance();
            steps.push((operator, operand(self)?));
        }
        Ok(Tree::Chain(steps))
    }

    fn power(&mut self) -> Result<Tree, Fault> {
        let base = self.atom()?;
        let Some(at) = self.tokens.take(&Token::Caret) else { return Ok(base) };
        match self.tokens.advance() {
            Token::Literal(Literal::Number(exponent)) if exponent >= 1.0 && exponent.fract() == 0.0 => {
                Ok(Tree::Power(Box::new(base), exponent as usize))
            }
            _ => Err(Fault::new(at, "^ takes a whole number from 1 up; write arithmetic as in I(x^0.5)")),
        }
    }

    fn atom(&mut self) -> Result<Tree, Fault> {
        let at = self.tokens.at();
        match self.tokens.advance() {
            Token::Open => {
                self.tokens.descend()?;
                let inner = self.sum()?;
                self.tokens.ascend();
                self.tokens.expect(&Token::Close, "expected )")?;
                Ok(inner)
            }
            Token::Literal(Literal::Number(number)) if number == 0.0 || number == 1.0 => {
                self.has_intercept = (number == 1.0) != self.is_removing;
                Ok(Tree::Chain(Vec::new()))
            }
            Token::Literal(Literal::Number(_)) => {
                Err(Fault::new(at, "only 0 and 1 can be terms; write arithmetic as in I(2 * x)"))
            }
            Token::Name(function) if self.tokens.take(&Token::Open).is_some() => {
                let form = calls::form_of(&function, at, &mut self.tokens)?;
                let end = self.tokens.at();
                self.tokens.expect(&Token::Close, "expected )")?;
                let predictor = Predictor { name: self.text[at..=end].iter().collect(), form, at };
                if !matches!(predictor.form, Form::Calculation(_, Transform::Offset)) {
                    return Ok(Tree::Predictor(predictor));
                }
                if !self.offsets.iter().any(|known| known.is_same_as(&predictor)) {
                    self.offsets.push(predictor);
                }
                Ok(Tree::Chain(Vec::new()))
            }
            Token::Name(name) => {
                self.has_dot |= name == DOT;
                Ok(Tree::Predictor(Predictor { name, form: Form::Column, at }))
            }
            Token::End => Err(Fault::new(at, "expected a term")),
            _ => Err(Fault::new(at, "expected a term; an unusual name needs `backquotes`")),
        }
    }
}
