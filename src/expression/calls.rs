//! The calls that make whole predictors of a formula, with R's names for their arguments.

use super::lexer::Token;
use super::parser::{OF_FORMULAS, Parser};
use super::{Fault, Literal, Node, Operation};

/// Past this, the powers of a column cannot be told apart in double precision.
const MAX_DEGREE: usize = 20;
const MAX_KNOTS: usize = 500;

#[derive(Clone, Debug)]
pub enum Form {
    Column,
    /// The levels of this column, whatever it holds.
    Factor(String, Option<Reference>),
    Calculation(Vec<Node>, Transform),
}

/// What is made of the result of a calculation.
#[derive(Clone, Debug, PartialEq)]
pub enum Transform {
    None,
    /// It is added to the linear predictor, and is no term.
    Offset,
    Polynomial {
        degree: usize,
        is_raw: bool,
    },
    /// What is not given comes from the rows.
    Scale {
        center: Option<f64>,
        spread: Option<f64>,
    },
    Spline(SplineCall),
}

#[derive(Clone, Debug, PartialEq)]
pub struct SplineCall {
    /// A natural spline is cubic, and linear beyond its boundary knots.
    pub is_natural: bool,
    pub degree: usize,
    pub has_intercept: bool,
    pub inner_knots: usize,
    /// These ascend. What is not given comes from the rows.
    pub knots: Option<Vec<f64>>,
    pub boundary: Option<[f64; 2]>,
}

/// The level of a factor that is to come first.
#[derive(Clone, Debug, PartialEq)]
pub enum Reference {
    Label(String),
    /// Counted from 1.
    Position(usize),
}

/// Parses what stands between the brackets of `function`, which starts at `at`.
pub fn form_of(function: &str, at: usize, tokens: &mut Parser) -> Result<Form, Fault> {
    // `C` is the spelling of statsmodels.
    if ["factor", "as.factor", "C"].contains(&function) {
        return Ok(Form::Factor(column(function, at, tokens)?, None));
    }
    if function == "relevel" {
        return relevelled(at, tokens);
    }
    if !OF_FORMULAS.contains(&function) {
        let operation = Operation::named(function, &OF_FORMULAS).map_err(|why| Fault::new(at, why))?;
        return Ok(Form::Calculation(tokens.rest_of_call(&operation, at)?, Transform::None));
    }
    let nodes = tokens.expression()?;
    let transform = match function {
        "offset" => Transform::Offset,
        "poly" => polynomial(tokens)?,
        "scale" => scaling(tokens)?,
        "ns" | "bs" => spline(function == "ns", at, tokens)?,
        _ => Transform::None,
    };
    Ok(Form::Calculation(nodes, transform))
}

fn column(function: &str, at: usize, tokens: &mut Parser) -> Result<String, Fault> {
    match &tokens.expression()?[..] {
        [Node { operation: Operation::Column(column), .. }] => Ok(column.clone()),
        _ => Err(Fault::new(at, format!("{function}() takes the name of one column"))),
    }
}

fn relevelled(at: usize, tokens: &mut Parser) -> Result<Form, Fault> {
    const USAGE: &str = "relevel() takes a column and one of its levels, as in relevel(arm, ref = 'placebo')";
    let Token::Name(mut name) = tokens.advance() else { return Err(Fault::new(at, USAGE)) };
    if ["factor", "as.factor"].contains(&name.as_str()) && tokens.take(&Token::Open).is_some() {
        name = column(&name, at, tokens)?;
        tokens.expect(&Token::Close, "expected )")?;
    }
    let [level] = arguments(["ref"], USAGE, tokens)?;
    let reference = level.read(|values| match values {
        [Literal::Text(label)] => Some(Reference::Label(label.clone())),
        _ => count(values, usize::MAX).map(Reference::Position),
    })?;
    Ok(Form::Factor(name, Some(reference.ok_or_else(|| Fault::new(at, USAGE))?)))
}

fn polynomial(tokens: &mut Parser) -> Result<Transform, Fault> {
    let usage =
        format!("poly() takes one column, a degree from 1 to {MAX_DEGREE} and perhaps raw = TRUE, as in poly(x, 3)");
    let [degree, raw] = arguments(["degree", "raw"], &usage, tokens)?;
    Ok(Transform::Polynomial {
        degree: degree.read(|values| count(values, MAX_DEGREE))?.unwrap_or(1),
        is_raw: raw.read(truth)?.unwrap_or(false),
    })
}

fn scaling(tokens: &mut Parser) -> Result<Transform, Fault> {
    let usage =
        "scale() takes one column, and a center and a scale that are TRUE, FALSE or a number; the scale is above 0";
    let [center, spread] = arguments(["center", "scale"], usage, tokens)?;
    let given = |values: &[Literal], neutral: f64| match *values {
        [Literal::Boolean(is_wanted)] => Some((!is_wanted).then_some(neutral)),
        [Literal::Number(number)] if number.is_finite() => Some(Some(number)),
        _ => None,
    };
    Ok(Transform::Scale {
        center: center.read(|values| given(values, 0.0))?.flatten(),
        spread: spread.read(|values| given(values, 1.0).filter(|own| own.is_none_or(|own| own > 0.0)))?.flatten(),
    })
}

fn spline(is_natural: bool, at: usize, tokens: &mut Parser) -> Result<Transform, Fault> {
    let usage = format!(
        "a spline takes one column, and df = 4 or knots = c(30, 50) with at most {MAX_KNOTS} knots; it may have \
         Boundary.knots = c(0, 90) and intercept = TRUE, and bs() a degree from 1 to {MAX_DEGREE}"
    );
    let (df, knots, degree, intercept, boundary) = if is_natural {
        let [df, knots, intercept, boundary] =
            arguments(["df", "knots", "intercept", "Boundary.knots"], &usage, tokens)?;
        (df, knots, 3, intercept, boundary)
    } else {
        let names = ["df", "knots", "degree", "intercept", "Boundary.knots"];
        let [df, knots, degree, intercept, boundary] = arguments(names, &usage, tokens)?;
        (df, knots, degree.read(|values| count(values, MAX_DEGREE))?.unwrap_or(3), intercept, boundary)
    };
    let has_intercept = intercept.read(truth)?.unwrap_or(false);
    let knots = knots.read(|values| ascending(values).filter(|knots| knots.len() <= MAX_KNOTS))?;
    let boundary = boundary.read(|values| <[f64; 2]>::try_from(ascending(values)?).ok())?;
    let least_df = usize::from(has_intercept) + if is_natural { 1 } else { degree };
    let df = df.read(|values| count(values, least_df + MAX_KNOTS))?.unwrap_or(least_df);
    let of_df = df
        .checked_sub(least_df)
        .ok_or_else(|| Fault::new(at, format!("this spline needs a df of at least {least_df}")));
    let inner_knots = knots.as_ref().map_or(of_df, |knots| Ok(knots.len()))?;
    Ok(Transform::Spline(SplineCall { is_natural, degree, has_intercept, inner_knots, knots, boundary }))
}

/// The values of an argument if it is given, and what to say if they will not do.
struct Argument(Option<(Vec<Literal>, Fault)>);

impl Argument {
    fn read<T>(self, convert: impl FnOnce(&[Literal]) -> Option<T>) -> Result<Option<T>, Fault> {
        self.0.map(|(values, misfit)| convert(&values).ok_or(misfit)).transpose()
    }
}

/// Parses the arguments after the first. One without a keyword takes the first of the `names` that is still free.
fn arguments<const N: usize>(names: [&str; N], usage: &str, tokens: &mut Parser) -> Result<[Argument; N], Fault> {
    let mut given = names.map(|_| Argument(None));
    while tokens.take(&Token::Comma).is_some() {
        let misfit = tokens.fault(usage);
        let keyword = tokens.take_keyword();
        let is_meant = |&at: &usize| given[at].0.is_none() && keyword.as_ref().is_none_or(|own| own == names[at]);
        let Some((at, values)) = (0..N).find(is_meant).zip(values(tokens)) else { return Err(misfit) };
        given[at] = Argument(Some((values, misfit)));
    }
    Ok(given)
}

/// A literal, or several in `c()`.
fn values(tokens: &mut Parser) -> Option<Vec<Literal>> {
    let Token::Name(name) = tokens.peek().clone() else { return Some(vec![tokens.list_item().ok()?]) };
    tokens.advance();
    match name.as_str() {
        "T" | "F" => Some(vec![Literal::Boolean(name == "T")]),
        "c" => tokens.list().ok(),
        _ => None,
    }
}

/// One whole number from 1 to `most`.
fn count(values: &[Literal], most: usize) -> Option<usize> {
    let [Literal::Number(number)] = *values else { return None };
    (number >= 1.0 && number <= most as f64 && number.fract() == 0.0).then_some(number as usize)
}

fn truth(values: &[Literal]) -> Option<bool> {
    if let [Literal::Boolean(truth)] = *values { Some(truth) } else { None }
}

fn ascending(values: &[Literal]) -> Option<Vec<f64>> {
    let number = |value: &Literal| if let Literal::Number(number) = *value { Some(number) } else { None };
    let mut numbers: Vec<f64> = values.iter().map(number).collect::<Option<_>>()?;
    numbers.sort_by(f64::total_cmp);
    numbers.iter().all(|number| number.is_finite()).then_some(numbers)
}
