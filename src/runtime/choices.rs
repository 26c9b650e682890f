//! The settings that take one of a few names.

use std::fmt;

use serde::{Deserialize, Serialize};

pub trait Choice: Copy + 'static {
    const ALL: &[Self];
    const NAMES: &[&str];

    /// The one that is called `name`, in any case.
    fn named(name: &str) -> Option<Self> {
        Self::NAMES.iter().position(|own| own.eq_ignore_ascii_case(name)).map(|at| Self::ALL[at])
    }
}

/// Declares a choice. Each variant has one name, for every front end, the report and saved state.
macro_rules! choice {
    ($(#[$doc:meta])* $choice:ident { $($(#[$about:meta])* $variant:ident = $name:literal,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
        #[non_exhaustive]
        pub enum $choice {
            $(
                $(#[$about])*
                #[serde(rename = $name)]
                $variant,
            )*
        }

        impl Choice for $choice {
            const ALL: &[Self] = &[$(Self::$variant,)*];
            const NAMES: &[&str] = &[$($name,)*];
        }

        impl fmt::Display for $choice {
            fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
                out.pad(match self {
                    $(Self::$variant => $name,)*
                })
            }
        }
    };
}

choice! {
    /// What a good design makes large or small.
    Criterion {
        /// The smallest joint confidence region for the coefficients.
        #[default]
        D = "D",
        /// The smallest mean variance of the coefficients.
        A = "A",
        /// The smallest mean variance of prediction over all rows.
        I = "I",
    }
}

choice! {
    /// A generalised linear model with its canonical link.
    Glm {
        /// For a response of 0 or 1.
        #[default]
        Logistic = "logistic",
        /// For a count.
        Poisson = "poisson",
    }
}

choice! {
    /// How the relaxation is solved.
    Method {
        /// One read of the input, with a proof for the rows left behind.
        #[default]
        Auto = "auto",
        /// Column generation with Harman–Pronzato elimination.
        Colgen = "colgen",
        /// Column generation, one row a round.
        PureColgen = "pure-colgen",
        /// Big Index Batching.
        Bib = "bib",
        /// Frank–Wolfe with away steps, in memory.
        FrankWolfe = "frank-wolfe",
        /// One interior-point solve over all rows.
        Ipm = "ipm",
        /// Best exchanges over all rows from five random starts. Proves no bound.
        FullExchange = "full-exchange",
        /// The extreme rows of each column. Proves no bound.
        Iboss = "iboss",
        /// No design, but a weighted sample: see [`sample`](crate::sample).
        Sample = "sample",
    }
}

choice! {
    /// How the N rows are found from the relaxation.
    Search {
        /// A tabu search that starts where `best` ends.
        #[default]
        Auto = "auto",
        /// The best exchange on the support, until none helps.
        Best = "best",
        /// The first exchange on the support that helps, until none does.
        First = "first",
        /// No design: the relaxation only.
        None = "none",
    }
}

choice! {
    /// Which terms are made from the columns.
    Model {
        /// The columns as they are.
        #[default]
        Linear = "linear",
        /// Also the product of each pair.
        Interactions = "interactions",
        /// Also products and squares.
        Quadratic = "quadratic",
    }
}

choice! {
    /// What to do with a row that has a null or NaN in a used column.
    Missing {
        /// Skip it, with a warning.
        #[default]
        Skip = "skip",
        /// Stop.
        Error = "error",
    }
}

choice! {
    /// What to do with a term that earlier terms determine.
    Dependent {
        /// Drop it, with a warning.
        #[default]
        Drop = "drop",
        /// Stop.
        Error = "error",
    }
}

choice! {
    /// Whether a text file has a line of column names.
    Header {
        /// Detect it.
        #[default]
        Auto = "auto",
        /// It has.
        Yes = "yes",
        /// It has not.
        No = "no",
    }
}

choice! {
    /// The decimal mark of a text file.
    Decimal {
        /// Detect it.
        #[default]
        Auto = "auto",
        /// As in 1,234.5.
        Point = "point",
        /// As in 1.234,5.
        Comma = "comma",
    }
}

choice! {
    /// A floating-point width.
    Float {
        /// Eight bytes.
        #[default]
        F64 = "f64",
        /// Four bytes.
        F32 = "f32",
    }
}

choice! {
    /// How input files are read.
    Io {
        /// On the command line, map local files and read network ones. In a library call, read all.
        #[default]
        Auto = "auto",
        /// Memory-mapped windows.
        Mmap = "mmap",
        /// Positioned reads.
        Read = "read",
    }
}

choice! {
    /// The instruction set that prices rows.
    Kernel {
        /// The widest that this processor has.
        #[default]
        Auto = "auto",
        /// AVX-512.
        Avx512 = "avx512",
        /// AVX2 with FMA.
        Avx2 = "avx2",
        /// Arm NEON.
        Neon = "neon",
        /// Plain loops in double precision.
        Scalar = "scalar",
    }
}

impl Method {
    /// Whether the method is there only for comparison. Such a method serves only the paper's problem.
    pub(crate) fn is_baseline(self) -> bool {
        !matches!(self, Self::Auto | Self::Colgen | Self::Sample)
    }

    /// Whether the method can keep to distinct rows.
    pub(crate) fn knows_distinct_rows(self) -> bool {
        !self.is_baseline() || self.is_heuristic()
    }

    /// Whether the method works through the candidate file, so that it can be resumed and shared among ranks.
    pub(crate) fn uses_candidate_file(self) -> bool {
        matches!(self, Self::Auto | Self::Colgen | Self::PureColgen | Self::Bib)
    }

    /// Whether the method picks rows without solving the relaxation.
    pub(crate) fn is_heuristic(self) -> bool {
        matches!(self, Self::FullExchange | Self::Iboss | Self::Sample)
    }
}
