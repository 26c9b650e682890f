//! The settings that take one of a few names.

use std::fmt;

use clap::ValueEnum;
use serde::{Deserialize, Serialize};

/// Declares a choice whose names are the same on the command line and in the report.
macro_rules! choice {
    ($(#[$doc:meta])* $name:ident { $($(#[$about:meta])* $variant:ident,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
        #[serde(rename_all = "kebab-case")]
        #[non_exhaustive]
        pub enum $name { $($(#[$about])* $variant,)* }

        impl fmt::Display for $name {
            fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.to_possible_value().map_or(Ok(()), |value| out.pad(value.get_name()))
            }
        }
    };
}

/// What a good design makes large or small.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, ValueEnum, Serialize, Deserialize)]
#[value(rename_all = "UPPER")]
#[non_exhaustive]
pub enum Criterion {
    /// The smallest joint confidence region for the coefficients.
    #[default]
    D,
    /// The smallest mean variance of the coefficients.
    A,
    /// The smallest mean variance of prediction over all rows.
    I,
}

choice! {
    /// How the relaxation is solved.
    Method {
        /// One read of the input, with a proof for the rows left behind.
        #[default]
        Auto,
        /// Column generation with Harman–Pronzato elimination.
        Colgen,
        /// Column generation, one row a round.
        PureColgen,
        /// Big Index Batching.
        Bib,
        /// Frank–Wolfe with away steps, in memory.
        FrankWolfe,
        /// One interior-point solve over all rows.
        Ipm,
        /// Best exchanges over all rows from five random starts. Proves no bound.
        FullExchange,
        /// The extreme rows of each column. Proves no bound.
        Iboss,
    }
}

choice! {
    /// How the N rows are found from the relaxation.
    Search {
        /// A tabu search that starts where `best` ends.
        #[default]
        Auto,
        /// The best exchange on the support, until none helps.
        Best,
        /// The first exchange on the support that helps, until none does.
        First,
        /// No design: the relaxation only.
        None,
    }
}

choice! {
    /// Which terms are made from the columns.
    Model {
        /// The columns as they are.
        #[default]
        Linear,
        /// Also the product of each pair.
        Interactions,
        /// Also products and squares.
        Quadratic,
    }
}

choice! {
    /// What to do with a row that has a null or NaN in a used column.
    Missing {
        /// Skip it, with a warning.
        #[default]
        Skip,
        /// Stop.
        Error,
    }
}

choice! {
    /// What to do with a term that earlier terms determine.
    Dependent {
        /// Drop it, with a warning.
        #[default]
        Drop,
        /// Stop.
        Error,
    }
}

choice! {
    /// Whether a text file has a line of column names.
    Header {
        /// Detect it.
        #[default]
        Auto,
        /// It has.
        Yes,
        /// It has not.
        No,
    }
}

choice! {
    /// The decimal mark of a text file.
    Decimal {
        /// Detect it.
        #[default]
        Auto,
        /// As in 1,234.5.
        Point,
        /// As in 1.234,5.
        Comma,
    }
}

choice! {
    /// A floating-point width.
    Float {
        /// Eight bytes.
        #[default]
        F64,
        /// Four bytes.
        F32,
    }
}

choice! {
    /// How input files are read.
    Io {
        /// Map local files and read network ones.
        #[default]
        Auto,
        /// Memory-mapped windows.
        Mmap,
        /// Positioned reads.
        Read,
    }
}

choice! {
    /// The instruction set that prices rows.
    Kernel {
        /// The widest that this processor has.
        #[default]
        Auto,
        /// AVX-512.
        Avx512,
        /// AVX2 with FMA.
        Avx2,
        /// Arm NEON.
        Neon,
        /// Plain loops in double precision.
        Scalar,
    }
}

impl Method {
    /// Whether the method picks rows without solving the relaxation.
    pub(crate) fn is_heuristic(self) -> bool {
        matches!(self, Self::FullExchange | Self::Iboss)
    }
}
