//! One view of the shapes in which a vector is stored: Arrow's five kinds of list, and Spark's struct.
//!
//! Spark has a `type`, which is 0 if the vector is sparse, a `size`, and lists of `indices` and `values`. A dense
//! vector has only the values.

use std::ops::Range;

use arrow_array::cast::AsArray;
use arrow_array::types::{Int8Type, Int32Type};
use arrow_array::{Array, ArrayRef, Int8Array, Int32Array};
use arrow_schema::{DataType, Fields};

use crate::runtime::setting::EXCLUDE;

const SPARSE: i8 = 0;

/// The type of the values, if a struct of these `members` is one of Spark's vectors.
pub fn spark_value_type(members: &Fields) -> Option<&DataType> {
    let [kind, size, indices, values] = &members[..] else { return None };
    let has_names =
        [kind, size, indices, values].map(|member| member.name().as_str()) == ["type", "size", "indices", "values"];
    let has_types = (kind.data_type(), size.data_type()) == (&DataType::Int8, &DataType::Int32)
        && item_type(indices.data_type()) == Some(&DataType::Int32);
    item_type(values.data_type()).filter(|_| has_names && has_types)
}

/// The type of the elements, if this is a kind of list.
pub fn item_type(data_type: &DataType) -> Option<&DataType> {
    match data_type {
        DataType::List(item)
        | DataType::LargeList(item)
        | DataType::ListView(item)
        | DataType::LargeListView(item)
        | DataType::FixedSizeList(item, _) => Some(item.data_type()),
        _ => None,
    }
}

struct Lists<'a> {
    elements: &'a ArrayRef,
    /// Where in `elements` the list of a row is.
    range_of: Box<dyn Fn(usize) -> Range<usize> + 'a>,
}

impl<'a> Lists<'a> {
    fn of(array: &'a dyn Array) -> Option<Self> {
        let new = |elements, range_of| Some(Self { elements, range_of });
        let span = |start: i64, len: i64| start as usize..(start + len) as usize;
        if let Some(lists) = array.as_list_opt::<i32>() {
            new(
                lists.values(),
                Box::new(move |row| span(lists.value_offsets()[row].into(), lists.value_length(row).into())),
            )
        } else if let Some(lists) = array.as_list_opt::<i64>() {
            new(lists.values(), Box::new(move |row| span(lists.value_offsets()[row], lists.value_length(row))))
        } else if let Some(lists) = array.as_list_view_opt::<i32>() {
            new(lists.values(), Box::new(move |row| span(lists.value_offset(row).into(), lists.value_size(row).into())))
        } else if let Some(lists) = array.as_list_view_opt::<i64>() {
            new(lists.values(), Box::new(move |row| span(lists.value_offset(row), lists.value_size(row))))
        } else {
            let lists = array.as_fixed_size_list_opt()?;
            let len = i64::from(lists.value_length());
            new(lists.values(), Box::new(move |row| span(row as i64 * len, len)))
        }
    }
}

/// What Spark stores beside the values.
struct Sparsity<'a> {
    kinds: &'a Int8Array,
    sizes: &'a Int32Array,
    indices: Lists<'a>,
}

pub struct Vectors<'a> {
    array: &'a dyn Array,
    values: Lists<'a>,
    sparsity: Option<Sparsity<'a>>,
}

/// The vector of one row. Its values are a range of the elements of all rows.
pub enum Vector<'a> {
    Null,
    Dense(Range<usize>),
    /// With the position of each value. They ascend.
    Sparse(Range<usize>, &'a [i32]),
}

/// Where one element of a vector is.
pub enum Element {
    Missing,
    Zero,
    At(usize),
}

impl<'a> Vectors<'a> {
    pub fn of(array: &'a dyn Array) -> Option<Self> {
        let Some(structs) = array.as_struct_opt() else {
            return Some(Self { array, values: Lists::of(array)?, sparsity: None });
        };
        spark_value_type(structs.fields())?;
        let sparsity = Sparsity {
            kinds: structs.column(0).as_primitive::<Int8Type>(),
            sizes: structs.column(1).as_primitive::<Int32Type>(),
            indices: Lists::of(structs.column(2))?,
        };
        Some(Self { array, values: Lists::of(structs.column(3))?, sparsity: Some(sparsity) })
    }

    /// The vector of `row`, and its length.
    fn row(&self, row: usize) -> (Vector<'a>, usize) {
        if self.array.is_null(row) {
            return (Vector::Null, 0);
        }
        let values = (self.values.range_of)(row);
        match &self.sparsity {
            Some(Sparsity { kinds, sizes, indices }) if kinds.value(row) == SPARSE => {
                let positions = &indices.elements.as_primitive::<Int32Type>().values()[(indices.range_of)(row)];
                (Vector::Sparse(values, positions), sizes.value(row).max(0) as usize)
            }
            _ => (Vector::Dense(values.clone()), values.len()),
        }
    }

    /// The vector of each row. Fails with the first row that has none of `len` elements, and what is wrong with it.
    pub fn rows(&self, len: usize) -> Result<Vec<Vector<'a>>, (usize, String)> {
        let checked = |row: usize| match self.row(row) {
            (Vector::Null, _) => Ok(Vector::Null),
            (_, own_len) if own_len != len => {
                let advice = format!("leave a ragged column out with {EXCLUDE}");
                Err((row, format!("this list has {own_len} values where the first has {len}; {advice}")))
            }
            (Vector::Sparse(values, positions), _) if !are_positions(positions, values.len(), len) => Err((
                row,
                "the indices of this sparse vector do not rise, or do not fit its size or its values".to_owned(),
            )),
            (vector, _) => Ok(vector),
        };
        (0..self.array.len()).map(checked).collect()
    }

    /// The stretch of all elements that `rows` use, and the position of its first.
    pub fn elements_of(&self, rows: &[Vector<'_>]) -> (ArrayRef, usize) {
        let ranges = || rows.iter().filter_map(Vector::range).filter(|range| !range.is_empty());
        let first = ranges().map(|range| range.start).min().unwrap_or(0);
        let end = ranges().map(|range| range.end).max().unwrap_or(0);
        (self.values.elements.slice(first, end - first), first)
    }
}

fn are_positions(positions: &[i32], count: usize, len: usize) -> bool {
    positions.len() == count
        && positions.is_sorted_by(|a, b| a < b)
        && positions.iter().all(|&position| usize::try_from(position).is_ok_and(|position| position < len))
}

impl Vector<'_> {
    fn range(&self) -> Option<&Range<usize>> {
        match self {
            Self::Null => None,
            Self::Dense(values) | Self::Sparse(values, _) => Some(values),
        }
    }

    #[inline]
    pub fn locate(&self, element: usize) -> Element {
        match self {
            Self::Null => Element::Missing,
            Self::Dense(values) => Element::At(values.start + element),
            Self::Sparse(values, positions) => {
                positions.binary_search(&(element as i32)).map_or(Element::Zero, |at| Element::At(values.start + at))
            }
        }
    }
}

/// The length of the first vector in `array` that is not null.
pub fn first_list_len(array: &dyn Array) -> Option<usize> {
    let row = (0..array.len()).find(|&row| array.is_valid(row))?;
    Some(Vectors::of(array)?.row(row).1)
}
