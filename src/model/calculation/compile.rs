//! Checks an expression against the input's columns, and turns it into the steps of a [`Calculation`].
//!
//! The operands wait on a stack, and the k-th of them has register k. A column or a literal gets its step
//! only when it is used, because what is decoded of a text column depends on what it is compared with.

use serde::{Deserialize, Serialize};

use super::{Action, Calculation, Input, LabelTest, MISFIT, Scale, Step};
use crate::expression::{Comparison, Fault, Function, Literal, Node, Operation, constant_named};
use crate::io::table::MAX_EXACT_WHOLE;
use crate::model::variable::Variable;

/// Finds a column by its name, or says why it cannot be used.
pub type Lookup<'a> = &'a dyn Fn(&str) -> Result<Column, String>;

pub fn compile_condition(nodes: &[Node], lookup: Lookup<'_>) -> Result<Calculation, Fault> {
    Compiler::compile(nodes, lookup, Compiler::load_truth)
}

/// A condition counts as a number, which is 0 or 1.
pub fn compile_number(nodes: &[Node], lookup: Lookup<'_>) -> Result<Calculation, Fault> {
    Compiler::compile(nodes, lookup, Compiler::load_number)
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Column {
    pub variable: Variable,
    pub content: Content,
    pub scale: Scale,
    /// Whether it is a factor where it stands by itself in a formula.
    pub is_factor: bool,
}

struct Compiler<'a> {
    lookup: Lookup<'a>,
    stack: Vec<Operand>,
    calculation: Calculation,
}

type Load<'a> = fn(&mut Compiler<'a>, Operand) -> Result<(), Fault>;

struct Operand {
    value: Value,
    register: usize,
    /// Where it stands in the text.
    at: usize,
}

enum Value {
    Column(Column),
    Literal(Literal),
    /// These two are in their register already.
    Number,
    Truth,
}

impl Value {
    fn is_truth(&self) -> bool {
        matches!(
            self,
            Self::Truth | Self::Literal(Literal::Boolean(_)) | Self::Column(Column { content: Content::Booleans, .. })
        )
    }
}

/// What a column holds.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Content {
    Doubles,
    Singles,
    Booleans,
    Text,
    /// As numbers, these are days.
    Times,
    /// No values at all, or numbers that are stored among words or as text. Its use decides.
    Either,
}

impl Column {
    pub fn new(variable: Variable, content: Content) -> Self {
        Self { variable, content, scale: Scale::Bytes, is_factor: content == Content::Text }
    }

    fn has_labels(&self) -> bool {
        matches!(self.content, Content::Text | Content::Times | Content::Either)
    }
}

impl<'a> Compiler<'a> {
    fn compile(nodes: &[Node], lookup: Lookup<'a>, load: Load<'a>) -> Result<Calculation, Fault> {
        let mut compiler = Self { lookup, stack: Vec::new(), calculation: Calculation::default() };
        for node in nodes {
            let value = compiler.apply(node)?;
            compiler.stack.push(Operand { value, register: compiler.stack.len(), at: node.at });
        }
        let whole = compiler.pop()?;
        let is_condition = whole.value.is_truth();
        load(&mut compiler, whole)?;
        Ok(Calculation { is_condition, ..compiler.calculation })
    }

    fn pop(&mut self) -> Result<Operand, Fault> {
        self.stack.pop().ok_or_else(|| Fault::new(0, "an operand is missing"))
    }

    /// Adds a step whose result becomes the next operand.
    fn emit(&mut self, action: Action) {
        self.calculation.steps.push(Step { register: self.stack.len(), action });
    }

    fn apply(&mut self, node: &Node) -> Result<Value, Fault> {
        match &node.operation {
            Operation::Column(name) => {
                let constant = constant_named(name).map(|number| Value::Literal(Literal::Number(number)));
                let or_constant = |problem| constant.ok_or_else(|| Fault::new(node.at, problem));
                return (self.lookup)(name).map(Value::Column).or_else(or_constant);
            }
            Operation::Literal(literal) => return Ok(Value::Literal(literal.clone())),
            &Operation::Call(function) => return self.call(function),
            &Operation::Arithmetic(arithmetic) => {
                self.operate(Action::Arithmetic(arithmetic), 2, Self::load_number)?;
                return Ok(Value::Number);
            }
            &Operation::Compare(comparison) => self.compare(comparison)?,
            Operation::In(list) => self.is_in(list, node.at)?,
            Operation::IsNull => self.is_null()?,
            Operation::Not => self.operate(Action::Not, 1, Self::load_truth)?,
            Operation::And => self.operate(Action::And, 2, Self::load_truth)?,
            Operation::Or => self.operate(Action::Or, 2, Self::load_truth)?,
        }
        Ok(Value::Truth)
    }

    fn call(&mut self, function: Function) -> Result<Value, Fault> {
        let operand = self.pop()?;
        if let (Function::Negate, Value::Literal(Literal::Number(number))) = (function, &operand.value) {
            return Ok(Value::Literal(Literal::Number(-number)));
        }
        if let (Function::AsNumeric, Value::Column(Column { variable, scale, .. })) = (function, &operand.value)
            && let Scale::Ordered(categories) = scale
        {
            let test = Some(LabelTest::Lookup(categories.iter().cloned().zip((1..).map(f64::from)).collect(), MISFIT));
            let input = self.add_input(Input { variable: variable.as_factor(), test, scale: scale.clone() });
            self.emit(Action::Load { input });
            return Ok(Value::Number);
        }
        self.load_number(operand)?;
        self.emit(Action::Call(function));
        Ok(Value::Number)
    }

    fn compare(&mut self, mut comparison: Comparison) -> Result<(), Fault> {
        let mut right = self.pop()?;
        let mut left = self.pop()?;
        if matches!(left.value, Value::Literal(_)) && matches!(right.value, Value::Column(..)) {
            std::mem::swap(&mut left.value, &mut right.value);
            std::mem::swap(&mut left.at, &mut right.at);
            comparison = comparison.mirrored();
        }
        match &mut right.value {
            Value::Literal(Literal::Text(text)) => {
                return self.load_label_test(left, comparison, &[std::mem::take(text)]);
            }
            Value::Literal(Literal::Number(number)) => {
                let needs_equality = !comparison.needs_order();
                *number =
                    as_stored_in(&left, *number, needs_equality).map_err(|problem| Fault::new(right.at, problem))?;
            }
            _ => {}
        }
        self.load_number(left)?;
        self.load_number(right)?;
        self.emit(Action::Compare(comparison));
        Ok(())
    }

    fn is_in(&mut self, list: &[Literal], at: usize) -> Result<(), Fault> {
        let operand = self.pop()?;
        let mut texts = Vec::new();
        let mut numbers = Vec::new();
        for literal in list {
            match *literal {
                Literal::Text(ref text) => texts.push(text.clone()),
                Literal::Boolean(truth) => numbers.push(f64::from(truth)),
                Literal::Number(number) => {
                    numbers.push(as_stored_in(&operand, number, true).map_err(|problem| Fault::new(at, problem))?);
                }
            }
        }
        if numbers.is_empty() {
            return self.load_label_test(operand, Comparison::Equal, &texts);
        }
        if !texts.is_empty() {
            return Err(Fault::new(at, "the list has both numbers and text"));
        }
        numbers.sort_by(f64::total_cmp);
        self.load_number(operand)?;
        self.emit(Action::In(numbers));
        Ok(())
    }

    fn is_null(&mut self) -> Result<(), Fault> {
        let operand = self.pop()?;
        if matches!(&operand.value, Value::Column(column) if column.has_labels()) {
            self.load_label_test(operand, Comparison::Equal, &[])?;
        } else {
            self.load_number(operand)?;
        }
        self.emit(Action::IsNull);
        Ok(())
    }

    /// Applies `action` to the last `count` operands, each of which `load` checks and puts in its register.
    fn operate(&mut self, action: Action, count: usize, load: Load<'a>) -> Result<(), Fault> {
        for operand in self.stack.split_off(self.stack.len().saturating_sub(count)) {
            load(self, operand)?;
        }
        self.emit(action);
        Ok(())
    }

    fn load_truth(&mut self, operand: Operand) -> Result<(), Fault> {
        if !operand.value.is_truth() {
            return Err(Fault::new(operand.at, "this is a value, not a condition; compare it with something"));
        }
        self.load_number(operand)
    }

    /// Makes sure that `operand` is in its register.
    fn load_number(&mut self, operand: Operand) -> Result<(), Fault> {
        let action = match operand.value {
            Value::Number | Value::Truth => return Ok(()),
            Value::Literal(Literal::Number(number)) => Action::Constant(number),
            Value::Literal(Literal::Boolean(truth)) => Action::Constant(f64::from(truth)),
            Value::Literal(Literal::Text(_)) => {
                return Err(Fault::new(operand.at, "quoted text can only be compared with a column of text"));
            }
            Value::Column(Column { variable, content: Content::Text, .. }) => {
                let problem = format!("{} holds text, and can only be compared with 'quoted text'", variable.name());
                return Err(Fault::new(operand.at, problem));
            }
            Value::Column(Column { variable, scale, .. }) => {
                let is_same = |input: &Input| input.variable == variable;
                let known = self.calculation.inputs.iter().position(is_same);
                Action::Load { input: known.unwrap_or_else(|| self.add_input(Input { variable, test: None, scale })) }
            }
        };
        self.calculation.steps.push(Step { register: operand.register, action });
        Ok(())
    }

    /// Loads whether a label stands in this `comparison` to any of the `literals`. Without any, only a missing value tells.
    fn load_label_test(&mut self, operand: Operand, comparison: Comparison, literals: &[String]) -> Result<(), Fault> {
        let (variable, scale) = match operand.value {
            Value::Column(column) if column.has_labels() => (column.variable.as_factor(), column.scale),
            Value::Column(Column { variable, content, .. }) => {
                let what = if content == Content::Booleans { "true or false" } else { "numbers" };
                let problem = format!("{} holds {what}, so write the value without quotes", variable.name());
                return Err(Fault::new(operand.at, problem));
            }
            _ => {
                let problem = "only a column can be compared with quoted text; a column's name takes `backquotes`";
                return Err(Fault::new(operand.at, problem));
            }
        };
        let test = (!literals.is_empty()).then(|| LabelTest::new(&scale, comparison, literals)).transpose();
        let test = test.map_err(|problem| Fault::new(operand.at, format!("{} {problem}", variable.name())))?;
        let input = self.add_input(Input { variable, test, scale });
        self.calculation.steps.push(Step { register: operand.register, action: Action::Load { input } });
        Ok(())
    }

    fn add_input(&mut self, input: Input) -> usize {
        self.calculation.inputs.push(input);
        self.calculation.inputs.len() - 1
    }
}

/// `number` as `column` would hold it, so that 0.1 equals a 0.1 that was stored in single precision.
fn as_stored_in(column: &Operand, number: f64, needs_equality: bool) -> Result<f64, &'static str> {
    match column.value {
        Value::Column(Column { content: Content::Times, .. }) => {
            Err("a date or a time is compared with one in quotes, as in '2013-03-01'")
        }
        Value::Column(Column { content: Content::Singles, .. }) if (number as f32).is_finite() => {
            Ok(f64::from(number as f32))
        }
        _ if needs_equality && (MAX_EXACT_WHOLE..=u64::MAX as f64).contains(&number.abs()) => {
            Err("numbers are compared as doubles, which cannot tell whole numbers from 2^53 on apart")
        }
        _ => Ok(number),
    }
}
