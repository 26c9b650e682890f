//! R's lists and vectors, read and made.

use savvy::{
    ListSexp, NotAvailableValue, NullSexp, OwnedListSexp, OwnedLogicalSexp, OwnedRawSexp, OwnedRealSexp,
    OwnedStringSexp, Sexp, TypedSexp,
};
use serde_json::{Value, json};

use crate::runtime::error::{Error, Result};
use crate::runtime::setting::Spelling;

/// Above this, not every whole number is a double.
const EXACT_DOUBLES: f64 = (1_u64 << 53) as f64;

/// A list from the package. A field that is absent or of another type reads as empty.
pub struct Fields(pub ListSexp);

impl Fields {
    pub fn get(&self, name: &str) -> Option<TypedSexp> {
        self.0.get(name).filter(|field| !field.is_null()).map(Sexp::into_typed)
    }

    pub fn has(&self, name: &str) -> bool {
        self.get(name).is_some()
    }

    pub fn list(&self, name: &str) -> Option<Self> {
        self.0.get(name)?.try_into().ok().map(Self)
    }

    /// The lists in this one, with their names.
    pub fn lists(&self) -> impl Iterator<Item = (String, Self)> {
        self.0.iter().filter_map(|(name, field)| Some((name.to_owned(), Self(field.try_into().ok()?))))
    }

    pub fn entries(&self, name: &str) -> Vec<(String, Self)> {
        self.list(name).map_or(Vec::new(), |list| list.lists().collect())
    }

    pub fn texts(&self, name: &str) -> Vec<String> {
        let Some(TypedSexp::String(texts)) = self.get(name) else { return Vec::new() };
        texts.iter().map(str::to_owned).collect()
    }

    pub fn text(&self, name: &str) -> Result<String> {
        self.texts(name).pop().ok_or_else(|| Error::internal(format!("the package has sent no {name}")))
    }

    pub fn bytes(&self, name: &str) -> Vec<u8> {
        let Some(TypedSexp::Raw(bytes)) = self.get(name) else { return Vec::new() };
        bytes.to_vec()
    }

    pub fn doubles(&self, name: &str) -> Vec<f64> {
        let Some(TypedSexp::Real(doubles)) = self.get(name) else { return Vec::new() };
        doubles.to_vec()
    }

    /// The elements of a vector without NA. R writes `size = 40` as a double, and that means a whole number.
    pub fn values(&self, name: &str) -> Vec<Value> {
        let of_double = |&x: &f64| match x {
            _ if x.fract() == 0.0 && x.abs() <= EXACT_DOUBLES => json!(x as i64),
            _ if x.is_finite() => json!(x),
            _ => json!(x.to_string()),
        };
        match self.get(name) {
            Some(TypedSexp::Real(doubles)) => doubles.iter().map(of_double).collect(),
            Some(TypedSexp::Integer(numbers)) => numbers.iter().copied().map(Value::from).collect(),
            Some(TypedSexp::Logical(truths)) => truths.iter().map(Value::from).collect(),
            _ => self.texts(name).into_iter().map(Value::from).collect(),
        }
    }
}

/// What is to become an object of R. Any thread may make one.
pub enum Object {
    Null,
    Truths(Vec<Option<bool>>),
    Doubles(Vec<Option<f64>>),
    Texts(Vec<Option<String>>),
    Bytes(Vec<u8>),
    List(Vec<Object>),
    Record(Vec<(String, Object)>),
}

/// An array of one type is a vector, and its nulls are NA.
impl From<Value> for Object {
    fn from(value: Value) -> Self {
        let items = match value {
            Value::Null => return Self::Null,
            Value::Object(map) => return Self::Record(map.into_iter().map(|(name, own)| (name, own.into())).collect()),
            Value::Array(items) => items,
            one => vec![one],
        };
        let are_all = |is_so: fn(&Value) -> bool| items.iter().all(|item| item.is_null() || is_so(item));
        if are_all(Value::is_number) {
            Self::Doubles(items.iter().map(Value::as_f64).collect())
        } else if are_all(Value::is_boolean) {
            Self::Truths(items.iter().map(Value::as_bool).collect())
        } else if are_all(Value::is_string) {
            Self::Texts(items.iter().map(|item| item.as_str().map(str::to_owned)).collect())
        } else {
            Self::List(items.into_iter().map(Self::from).collect())
        }
    }
}

impl Object {
    pub fn record<const N: usize>(fields: [(&str, Self); N]) -> Self {
        Self::Record(fields.into_iter().map(|(name, field)| (name.to_owned(), field)).collect())
    }

    /// What `R/conditions.R` makes a condition of.
    pub fn of_error(error: Error) -> Self {
        let error = error.spelled(Spelling::Keywords);
        let (kind, place) = match &error {
            Error::Setting { .. } => ("setting", None),
            Error::Input { place, .. } => ("input", Some(place)),
            Error::Resource { .. } => ("resource", None),
            Error::Stopped => ("stopped", None),
            Error::Internal { .. } => ("internal", None),
        };
        let place = place.map(|own| json!({"file": own.file, "row": own.row, "line": own.line, "column": own.column}));
        json!({"error": {"kind": kind, "message": error.to_string(), "arguments": error.settings(), "place": place}})
            .into()
    }

    /// The result is not protected from R's collector, so it must be stored before anything else is allocated.
    pub fn into_r(self) -> savvy::Result<Sexp> {
        match self {
            Self::Null => Ok(NullSexp.into()),
            Self::Bytes(bytes) => OwnedRawSexp::try_from_slice(bytes)?.into(),
            // savvy's `try_from_iter` makes one element of none.
            Self::Doubles(doubles) => {
                OwnedRealSexp::try_from_slice(Vec::from_iter(doubles.iter().map(|x| x.unwrap_or(f64::na()))))?.into()
            }
            Self::Truths(truths) => {
                let mut vector = OwnedLogicalSexp::new(truths.len())?;
                for (at, truth) in truths.into_iter().enumerate() {
                    match truth {
                        Some(truth) => vector.set_elt(at, truth)?,
                        None => vector.set_na(at)?,
                    }
                }
                vector.into()
            }
            Self::Texts(texts) => {
                let mut vector = OwnedStringSexp::new(texts.len())?;
                for (at, text) in texts.into_iter().enumerate() {
                    match text {
                        // R's text cannot hold a zero byte.
                        Some(text) => vector.set_elt(at, &text.replace('\0', "\u{FFFD}"))?,
                        None => vector.set_na(at)?,
                    }
                }
                vector.into()
            }
            Self::List(items) => {
                let mut list = OwnedListSexp::new(items.len(), false)?;
                for (at, item) in items.into_iter().enumerate() {
                    list.set_value(at, item.into_r()?)?;
                }
                list.into()
            }
            Self::Record(fields) => {
                let mut list = OwnedListSexp::new(fields.len(), true)?;
                for (at, (name, field)) in fields.into_iter().enumerate() {
                    list.set_value(at, field.into_r()?)?;
                    list.set_name(at, &name)?;
                }
                list.into()
            }
        }
    }
}
