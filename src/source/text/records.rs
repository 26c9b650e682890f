//! The notes of a text copy to and from their stored records.

use super::body::Shape;
use super::chunks::Position;
use super::copy::Summary;
use super::dialect::Dialect;
use super::syntax::Syntax;
use super::tally::Tally;
use crate::source::table::Stray;
use crate::stored;

impl From<Position> for stored::Position {
    fn from(position: Position) -> Self {
        Self { offset: position.offset, line: position.line }
    }
}

impl From<stored::Position> for Position {
    fn from(record: stored::Position) -> Self {
        Self { offset: record.offset, line: record.line }
    }
}

impl From<&Dialect> for stored::Dialect {
    fn from(dialect: &Dialect) -> Self {
        Self {
            delimiter: dialect.syntax.delimiter,
            backslash: dialect.syntax.backslash,
            width: dialect.width,
            header: dialect.header.clone(),
            start: dialect.start.into(),
            warnings: dialect.warnings.clone(),
        }
    }
}

impl From<stored::Dialect> for Dialect {
    fn from(record: stored::Dialect) -> Self {
        Self {
            syntax: Syntax { delimiter: record.delimiter, backslash: record.backslash },
            width: record.width,
            header: record.header,
            start: record.start.into(),
            warnings: record.warnings,
        }
    }
}

impl From<&Summary> for stored::FrameNote {
    fn from(summary: &Summary) -> Self {
        Self {
            width: summary.shape.width,
            rows: summary.shape.rows,
            stride: summary.shape.stride,
            body_bytes: summary.body_bytes,
            crc32: summary.checksum,
            end: summary.end.into(),
            last: summary.last,
            foreign_line: summary.foreign_line,
            warnings: summary.warnings.clone(),
            tallies: summary.tallies.iter().map(Into::into).collect(),
        }
    }
}

impl From<stored::FrameNote> for Summary {
    fn from(record: stored::FrameNote) -> Self {
        Self {
            shape: Shape { width: record.width, rows: record.rows, stride: record.stride },
            body_bytes: record.body_bytes,
            checksum: record.crc32,
            end: record.end.into(),
            last: record.last,
            foreign_line: record.foreign_line,
            warnings: record.warnings,
            tallies: record.tallies.into_iter().map(Into::into).collect(),
        }
    }
}

impl From<&Tally> for stored::Tally {
    fn from(tally: &Tally) -> Self {
        let first =
            |(class, cell): &(u8, Stray)| stored::FirstCell { class: *class, line: cell.line, text: cell.text.clone() };
        Self { counts: tally.counts, firsts: tally.firsts.iter().map(first).collect(), varied: tally.varied }
    }
}

impl From<stored::Tally> for Tally {
    fn from(record: stored::Tally) -> Self {
        let first = |cell: stored::FirstCell| (cell.class, Stray { line: cell.line, text: cell.text });
        Self { counts: record.counts, firsts: record.firsts.into_iter().map(first).collect(), varied: record.varied }
    }
}
