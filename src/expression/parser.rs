//! Parses tokens by recursive descent. From the loosest binding to the tightest, the grammar is:
//!
//! ```text
//! either   = both {"or" both}
//! both     = negation {"and" negation}
//! negation = "not" negation | test
//! test     = sum [comparison sum | ["not"] "in" list | "is" ["not"] "null"]
//! sum      = product {("+" | "-") product}
//! product  = signed {("*" | "/") signed}
//! signed   = ("+" | "-") signed | atom ["^" signed]
//! atom     = literal | column | function "(" either {"," either} ")" | "(" either ")"
//! ```

use super::lexer::{Located, Token};
use super::{Arithmetic, Comparison, Fault, Function, Literal, MAX_DEPTH, Node, Operation};

/// The calls that make whole predictors, and so are known only in a formula.
pub const OF_FORMULAS: [&str; 9] = ["I", "poly", "ns", "bs", "scale", "offset", "factor", "as.factor", "relevel"];

type Parsed = Result<(), Fault>;

pub struct Parser {
    tokens: Vec<Located>,
    next: usize,
    depth: usize,
    nodes: Vec<Node>,
}

impl Parser {
    /// `tokens` must end with [`Token::End`].
    pub fn new(tokens: Vec<Located>) -> Self {
        Self { tokens, next: 0, depth: 0, nodes: Vec::new() }
    }

    /// Parses as much as makes an expression.
    pub fn expression(&mut self) -> Result<Vec<Node>, Fault> {
        self.either()?;
        Ok(std::mem::take(&mut self.nodes))
    }

    /// Refuses any token that is left.
    pub fn finish(&self) -> Parsed {
        match self.peek() {
            Token::End => Ok(()),
            Token::Close => Err(self.fault("this ) was never opened")),
            _ => Err(self.fault("expected an operator; a name with spaces needs `backquotes`")),
        }
    }

    /// Moves past the next token, unless it is the end, and returns it.
    pub fn advance(&mut self) -> Token {
        let token = self.peek().clone();
        self.next += usize::from(token != Token::End);
        token
    }

    pub fn peek(&self) -> &Token {
        &self.tokens[self.next].token
    }

    /// Moves past a name and `=`, if those come next, and returns the name.
    pub fn take_keyword(&mut self) -> Option<String> {
        let Token::Name(keyword) = self.peek().clone() else { return None };
        (self.tokens[self.next + 1].token == Token::Compare(Comparison::Equal)).then(|| {
            self.next += 2;
            keyword
        })
    }

    /// Where the next token stands.
    pub fn at(&self) -> usize {
        self.tokens[self.next].at
    }

    /// Moves past the next token if it is `token`, and returns where it stood.
    pub fn take(&mut self, token: &Token) -> Option<usize> {
        let at = (self.peek() == token).then(|| self.at())?;
        self.next += 1;
        Some(at)
    }

    pub fn expect(&mut self, token: &Token, problem: &str) -> Parsed {
        self.take(token).map(drop).ok_or_else(|| self.fault(problem))
    }

    pub fn fault(&self, problem: &str) -> Fault {
        Fault::new(self.at(), problem)
    }

    fn emit(&mut self, operation: Operation, at: usize) {
        self.nodes.push(Node { operation, at });
    }

    /// Goes one level down. Every recursion goes through here.
    pub fn descend(&mut self) -> Parsed {
        if self.depth == MAX_DEPTH {
            return Err(self.fault(&format!("is nested deeper than the limit of {MAX_DEPTH}")));
        }
        self.depth += 1;
        Ok(())
    }

    pub fn ascend(&mut self) {
        self.depth -= 1;
    }

    fn nested(&mut self, rule: fn(&mut Self) -> Parsed) -> Parsed {
        self.descend()?;
        rule(self)?;
        self.ascend();
        Ok(())
    }

    /// Parses `operand`s that `operators` join from left to right.
    fn chain(&mut self, operand: fn(&mut Self) -> Parsed, operators: &[(Token, Operation)]) -> Parsed {
        operand(self)?;
        while let Some((_, operation)) = operators.iter().find(|(token, _)| token == self.peek()) {
            let at = self.at();
            self.next += 1;
            operand(self)?;
            self.emit(operation.clone(), at);
        }
        Ok(())
    }

    fn either(&mut self) -> Parsed {
        self.chain(Self::both, &[(Token::Or, Operation::Or)])
    }

    fn both(&mut self) -> Parsed {
        self.chain(Self::negation, &[(Token::And, Operation::And)])
    }

    fn negation(&mut self) -> Parsed {
        let Some(at) = self.take(&Token::Not) else { return self.test() };
        self.nested(Self::negation)?;
        self.emit(Operation::Not, at);
        Ok(())
    }

    fn test(&mut self) -> Parsed {
        self.sum()?;
        let at = self.at();
        let (test, negation) = match *self.peek() {
            Token::Compare(comparison) => {
                self.next += 1;
                self.sum()?;
                (Operation::Compare(comparison), None)
            }
            Token::Is => {
                self.next += 1;
                let negation = self.take(&Token::Not);
                self.expect(&Token::Null, "expected `null` or `not null`")?;
                (Operation::IsNull, negation)
            }
            Token::In | Token::Not => {
                let negation = self.take(&Token::Not);
                self.expect(&Token::In, "expected `in`")?;
                (Operation::In(self.list()?), negation)
            }
            _ => return Ok(()),
        };
        self.emit(test, at);
        if let Some(at) = negation {
            self.emit(Operation::Not, at);
        }
        if matches!(self.peek(), Token::Compare(_)) {
            return Err(self.fault("comparisons cannot be chained; join two with `and`"));
        }
        Ok(())
    }

    pub fn list(&mut self) -> Result<Vec<Literal>, Fault> {
        self.expect(&Token::Open, "expected a list, as in ('a', 'b')")?;
        let mut list = vec![self.list_item()?];
        while self.take(&Token::Comma).is_some() {
            list.push(self.list_item()?);
        }
        self.expect(&Token::Close, "expected , or )")?;
        Ok(list)
    }

    pub fn list_item(&mut self) -> Result<Literal, Fault> {
        let is_negative = self.take(&Token::Minus).is_some();
        let literal = match self.peek() {
            Token::Literal(Literal::Number(number)) if is_negative => Literal::Number(-number),
            Token::Literal(literal) if !is_negative => literal.clone(),
            _ => return Err(self.fault("expected a number or 'quoted text'")),
        };
        self.next += 1;
        Ok(literal)
    }

    fn sum(&mut self) -> Parsed {
        let add = (Token::Plus, Operation::Arithmetic(Arithmetic::Add));
        let subtract = (Token::Minus, Operation::Arithmetic(Arithmetic::Subtract));
        self.chain(Self::product, &[add, subtract])
    }

    fn product(&mut self) -> Parsed {
        let multiply = (Token::Star, Operation::Arithmetic(Arithmetic::Multiply));
        let divide = (Token::Slash, Operation::Arithmetic(Arithmetic::Divide));
        self.chain(Self::signed, &[multiply, divide])
    }

    fn signed(&mut self) -> Parsed {
        if self.take(&Token::Plus).is_some() {
            return self.nested(Self::signed);
        }
        if let Some(at) = self.take(&Token::Minus) {
            self.nested(Self::signed)?;
            self.emit(Operation::Call(Function::Negate), at);
            return Ok(());
        }
        self.atom()?;
        if let Some(at) = self.take(&Token::Caret) {
            self.nested(Self::signed)?;
            self.emit(Operation::Arithmetic(Arithmetic::Power), at);
        }
        Ok(())
    }

    fn atom(&mut self) -> Parsed {
        let at = self.at();
        let operation = match self.peek().clone() {
            Token::Open => {
                self.next += 1;
                self.nested(Self::either)?;
                return self.expect(&Token::Close, "expected )");
            }
            Token::Literal(literal) => Operation::Literal(literal),
            Token::Name(name) if self.tokens[self.next + 1].token == Token::Open => return self.call(&name),
            Token::Name(name) => Operation::Column(name),
            Token::Null => return Err(self.fault("a missing value is found with `is null`")),
            _ => return Err(self.fault("expected a column, a number or 'quoted text'")),
        };
        self.next += 1;
        self.emit(operation, at);
        Ok(())
    }

    fn call(&mut self, name: &str) -> Parsed {
        let at = self.at();
        if OF_FORMULAS.contains(&name) && name != "I" {
            let problem = format!("{name}() makes whole terms of a formula, and cannot be part of a calculation");
            return Err(self.fault(&problem));
        }
        let operation = Operation::named(name, &[]).map_err(|problem| self.fault(&problem))?;
        self.next += 2;
        self.operands(&operation, at)?;
        self.expect(&Token::Close, "expected )")
    }

    /// Parses what stands between the brackets of a call of `operation`, which starts at `at`.
    pub fn rest_of_call(&mut self, operation: &Operation, at: usize) -> Result<Vec<Node>, Fault> {
        self.operands(operation, at)?;
        Ok(std::mem::take(&mut self.nodes))
    }

    fn operands(&mut self, operation: &Operation, at: usize) -> Parsed {
        self.nested(Self::either)?;
        if matches!(operation, Operation::Call(_)) {
            self.emit(operation.clone(), at);
            return Ok(());
        }
        self.expect(&Token::Comma, "expected a comma and a second value")?;
        loop {
            self.nested(Self::either)?;
            self.emit(operation.clone(), at);
            if self.take(&Token::Comma).is_none() {
                return Ok(());
            }
        }
    }
}
