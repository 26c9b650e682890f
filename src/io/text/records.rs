//! Converts what a text copy holds to and from the frozen records of `stored`.

use super::body::BodyShape;
use super::chunks::Position;
use super::dialect::Dialect;
use super::parse::FrameSummary;
use super::syntax::Syntax;
use super::tally::{FirstCell, Tally};
use crate::io::table::Stray;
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
            backslash: dialect.syntax.backslash_escapes,
            width: dialect.width,
            header: dialect.header.clone(),
            index_columns: dialect.index_columns,
            heading_lines: dialect.heading_lines.clone(),
            start: dialect.start.into(),
            warnings: dialect.warnings.clone(),
        }
    }
}

impl From<stored::Dialect> for Dialect {
    fn from(record: stored::Dialect) -> Self {
        Self {
            syntax: Syntax { delimiter: record.delimiter, backslash_escapes: record.backslash },
            width: record.width,
            header: record.header,
            index_columns: record.index_columns,
            heading_lines: record.heading_lines,
            start: record.start.into(),
            warnings: record.warnings,
        }
    }
}

impl From<&FrameSummary> for stored::FrameNote {
    fn from(summary: &FrameSummary) -> Self {
        Self {
            width: summary.shape.width,
            rows: summary.shape.rows,
            stride: summary.shape.stride,
            body_bytes: summary.body_bytes,
            crc32: summary.checksum,
            end: summary.end.into(),
            last: summary.is_last,
            foreign_line: None,
            warnings: summary.warnings.clone(),
            tallies: summary.tallies.iter().map(Into::into).collect(),
        }
    }
}

impl From<stored::FrameNote> for FrameSummary {
    fn from(record: stored::FrameNote) -> Self {
        Self {
            shape: BodyShape { width: record.width, rows: record.rows, stride: record.stride },
            body_bytes: record.body_bytes,
            checksum: record.crc32,
            end: record.end.into(),
            is_last: record.last,
            has_foreign_bytes: record.foreign_line.is_some(),
            warnings: record.warnings,
            tallies: record.tallies.into_iter().map(Into::into).collect(),
        }
    }
}

impl From<&Tally> for stored::Tally {
    fn from(tally: &Tally) -> Self {
        let firsts = tally.first_cells.iter().map(Into::into).collect();
        Self { counts: tally.counts, firsts, varied: tally.has_varied_words }
    }
}

impl From<stored::Tally> for Tally {
    fn from(record: stored::Tally) -> Self {
        let first_cells = record.firsts.into_iter().map(Into::into).collect();
        Self { counts: record.counts, first_cells, has_varied_words: record.varied }
    }
}

impl From<&FirstCell> for stored::FirstCell {
    fn from(first: &FirstCell) -> Self {
        Self { class: first.class, line: first.cell.line, text: first.cell.text.clone() }
    }
}

impl From<stored::FirstCell> for FirstCell {
    fn from(record: stored::FirstCell) -> Self {
        Self { class: record.class, cell: Stray { line: record.line, text: record.text } }
    }
}
