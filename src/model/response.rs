//! The response of a fit: which it is, its cells in the picked rows, and their numbers.

use std::collections::BTreeSet;
use std::sync::Arc;

use arrow_schema::Schema;

use super::calculation::{Column, Content, compile_number};
use super::columns::{InputColumns, declared_order, only_in_another_case};
use super::row_list::Additions;
use super::variable::Variable;
use crate::expression::{Expression, Fault, Operation, constant_named};
use crate::io::batch::Batch;
use crate::io::{Source, Unreadable, is_gap};
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Place, Result};
use crate::runtime::options::Terms;
use crate::runtime::setting::{FORMULA, GLM, LABELS, NA, RESPONSE};
use crate::runtime::settings::Glm;
use crate::runtime::words::listed;

pub struct Response {
    /// A column, or the left side of the formula.
    pub name: String,
    pub columns: Vec<String>,
    /// `None` if the response is a column as it stands.
    expression: Option<Expression>,
    /// The levels in lower case, if the input declares their order.
    declared: Vec<String>,
}

/// One measurement of a row.
pub struct Label {
    pub row: u64,
    /// The table that the row is of.
    table: Arc<str>,
    /// One for each column of the response. None of them is missing.
    cells: Vec<String>,
}

impl Response {
    /// The response that is `asked` for, or else the only one that there can be.
    pub fn choose(asked: Option<&str>, options: &Terms, source: &Source, additions: &Additions) -> Result<Self> {
        let added: Vec<&str> = additions.columns.iter().map(|column| column.name.as_str()).collect();
        let of_formula = options.formula.as_ref().filter(|formula| !formula.responses.is_empty());
        let mut response = match (of_formula, asked) {
            (Some(formula), _) if asked.is_none_or(|name| formula.responses == [name]) => {
                Self::written(&formula.left_side)?
            }
            (_, Some(name)) => Self::of_column(name),
            (_, None) => match (&options.response[..], &added[..]) {
                ([only], _) => Self::of_column(only),
                ([], [only]) => Self::of_column(only),
                ([], []) => {
                    return Err(Error::setting(RESPONSE, format!("is needed, and so are {LABELS} if no table has it")));
                }
                ([], several) => return Err(Error::setting(RESPONSE, format!("must name one of {}", listed(several)))),
                (several, _) => return Err(Error::setting(RESPONSE, format!("must name one of {}", listed(several)))),
            },
        };
        let in_input = InputColumns::of(source);
        for name in response.columns.iter_mut().filter(|name| !added.contains(&name.as_str())) {
            let respelled = only_in_another_case(name, added.iter().copied()).map(str::to_owned);
            *name = in_input.spelling_of(name).or(respelled).ok_or_else(|| {
                let advice =
                    if added.is_empty() { format!("give {LABELS}") } else { format!("there are {}", listed(&added)) };
                Error::setting(RESPONSE, format!("neither the input nor any labels have a column {name:?}; {advice}"))
            })?;
        }
        if let ([column], None) = (&response.columns[..], &response.expression) {
            response.declared =
                declared_order(source, column)?.iter().map(|level| level.trim().to_lowercase()).collect();
        }
        Ok(response)
    }

    fn of_column(name: &str) -> Self {
        Self { name: name.to_owned(), columns: vec![name.to_owned()], expression: None, declared: Vec::new() }
    }

    fn written(text: &str) -> Result<Self> {
        let inside = |call: &str| text.strip_prefix(call)?.strip_suffix(')');
        let plain = ["factor(", "as.factor(", "C("].into_iter().find_map(inside).unwrap_or(text);
        let expression = Expression::parse(plain).map_err(|fault| unusable(&fault, plain))?;
        let mut columns: Vec<String> = Vec::new();
        for node in &expression.nodes {
            match &node.operation {
                Operation::Column(name) if expression.nodes.len() == 1 => return Ok(Self::of_column(name)),
                Operation::Column(name) if !columns.contains(name) && constant_named(name).is_none() => {
                    columns.push(name.clone())
                }
                _ => {}
            }
        }
        Ok(Self { name: text.to_owned(), columns, expression: Some(expression), declared: Vec::new() })
    }

    /// The labels of `rows`, which ascend. The table's own cells come first, and then the `additions`. Only a row that
    /// `is_repeated` can have several.
    pub fn labels(
        &self,
        rows: &[u64],
        source: &Source,
        additions: &Additions,
        is_repeated: &dyn Fn(u64) -> bool,
        context: &Context<'_>,
    ) -> Result<Vec<Label>> {
        let has_value = |cell: &&String| !is_gap(cell.trim()) && !source.missing_codes.has_text(cell);
        let own_cells =
            self.columns.iter().map(|name| cells_in(source, name, rows, context)).collect::<Result<Vec<_>>>()?;
        let table: Arc<str> = source.name.as_str().into();
        let mut labels = Vec::new();
        for (at, &row) in rows.iter().enumerate() {
            let values_of = |(name, own): (&String, &Vec<String>)| -> Vec<String> {
                let added = additions.columns.iter().find(|column| column.name == *name);
                match added.and_then(|column| column.repeats.get(&row)).filter(|_| is_repeated(row)) {
                    Some(repeats) => repeats.iter().filter(has_value).cloned().collect(),
                    None => {
                        let of_addition = || added?.cells.get(&row).filter(has_value);
                        own.get(at).filter(has_value).or_else(of_addition).into_iter().cloned().collect()
                    }
                }
            };
            let values: Vec<Vec<String>> = self.columns.iter().zip(&own_cells).map(values_of).collect();
            for line in 0..values.iter().map(Vec::len).max().unwrap_or(0) {
                let cells = values.iter().map(|own| own.get(if own.len() == 1 { 0 } else { line }).cloned());
                labels.extend(cells.collect::<Option<_>>().map(|cells| Label { row, table: table.clone(), cells }));
            }
        }
        Ok(labels)
    }

    /// The value of each of `labels`. If two levels had to be coded as 0 and 1, also the level that is 1.
    pub fn values(&self, labels: &[Label], glm: Option<Glm>) -> Result<(Vec<f64>, Option<String>)> {
        let cells: Vec<String> = match &self.expression {
            Some(expression) => self.calculate(expression, labels)?.iter().map(f64::to_string).collect(),
            None => labels.iter().map(|label| label.cells[0].trim().to_lowercase()).collect(),
        };
        let numbers: Vec<Option<f64>> = cells.iter().map(|cell| number_in(cell)).collect();
        let is_allowed = |number: &f64| match glm {
            None => true,
            Some(Glm::Logistic) => [0.0, 1.0].contains(number),
            Some(Glm::Poisson) => *number >= 0.0,
        };
        let Some(at) = numbers.iter().position(|number| !number.as_ref().is_some_and(is_allowed)) else {
            return Ok((numbers.into_iter().flatten().collect(), None));
        };

        // As in R, the later of two levels is the event.
        let level_of = |at: usize| numbers[at].map_or(cells[at].clone(), |number| number.to_string());
        let levels: BTreeSet<String> = (0..cells.len()).map(level_of).collect();
        let is_of_one_kind = numbers.iter().all(|number| number.is_some() == numbers[0].is_some());
        let has_two_levels = levels.len() == 2 && is_of_one_kind;
        let rank = |at: usize| self.declared.iter().position(|level| *level == cells[at]);
        let later = |&a: &usize, &b: &usize| {
            let by_number = numbers[a].unwrap_or(0.0).total_cmp(&numbers[b].unwrap_or(0.0));
            rank(a).cmp(&rank(b)).then(by_number).then(cells[a].cmp(&cells[b]))
        };
        if let Some(event) = (0..cells.len()).max_by(later).filter(|_| has_two_levels && glm == Some(Glm::Logistic)) {
            let coded = (0..cells.len()).map(|at| f64::from(level_of(at) == level_of(event))).collect();
            return Ok((coded, Some(level_of(event))));
        }
        let problem = match glm {
            Some(Glm::Logistic) => {
                format!("a logistic model needs two values, and the labels have {}", listed(&Vec::from_iter(levels)))
            }
            Some(Glm::Poisson) if numbers[at].is_some() => format!("{} is no count", cells[at]),
            _ if has_two_levels => format!("the labels are words; two of those need {}", GLM.set_to(Glm::Logistic)),
            _ if self.expression.is_some() => format!("it is {} here, which is no finite number", cells[at]),
            _ => format!("the label {:?} is no finite number; mend it, or name it in {NA}", labels[at].cells[0]),
        };
        Err(Place::file(&labels[at].table).row(labels[at].row).column(&self.name).error(problem))
    }

    fn calculate(&self, expression: &Expression, labels: &[Label]) -> Result<Vec<f64>> {
        let position = |name: &str| self.columns.iter().position(|own| own.to_lowercase() == name.to_lowercase());
        let lookup = |name: &str| {
            let at = position(name).ok_or_else(|| format!("there is no column {name:?}"))?;
            let has_numbers = labels.iter().any(|label| number_in(&label.cells[at].trim().to_lowercase()).is_some());
            Ok(Column::new(Variable::number(name), if has_numbers { Content::Doubles } else { Content::Text }))
        };
        let calculation =
            compile_number(&expression.nodes, &lookup).map_err(|fault| unusable(&fault, &expression.text))?;
        let mut batch = Batch::new(calculation.inputs.len(), labels.len().next_power_of_two());
        batch.begin(0, labels.len());
        for (slot, input) in calculation.inputs.iter().enumerate() {
            let at = position(&input.variable.column).unwrap_or_default();
            for (value, label) in batch.column_mut(slot).iter_mut().zip(labels) {
                let cell = label.cells[at].trim();
                let as_number = || number_in(&cell.to_lowercase()).unwrap_or(f64::NAN);
                *value = if input.test.is_some() { input.value_of_label(cell) } else { as_number() };
            }
        }
        Ok(calculation.evaluate(&batch, |input| input))
    }
}

fn unusable(fault: &Fault, text: &str) -> Error {
    let advice = format!("put the response in a column, and name that in {RESPONSE}");
    Error::setting(FORMULA, format!("has a left side that cannot be fitted; {advice}: {}", fault.describe(text)))
}

fn number_in(cell: &str) -> Option<f64> {
    cell.parse().ok().filter(|number: &f64| number.is_finite()).or_else(|| cell.parse::<bool>().ok().map(f64::from))
}

/// The cells of `rows` in the column `name`, or none if there is no such column.
fn cells_in(source: &Source, name: &str, rows: &[u64], context: &Context<'_>) -> Result<Vec<String>> {
    let Ok(field) = source.schema().field_with_name(name).cloned() else { return Ok(Vec::new()) };
    let mut cells: Vec<String> = Vec::new();
    let schema = Arc::new(Schema::new(vec![field]));
    source.fetch_columns(rows, &schema, Unreadable::Refuse, context.memory, &mut |fetched| {
        let own_rows = &rows[cells.len()..][..fetched.num_rows()];
        cells.extend(source.cell_texts(own_rows, &fetched)?.into_iter().flatten());
        Ok(())
    })?;
    Ok(cells)
}
