//! The byte that records how a cell was written, and the class of cell that follows from it.
//!
//! Text copies store both the byte and the order of the classes, so neither may change.

/// A cell as it was read.
#[derive(Clone, Copy)]
pub struct Reading {
    /// NaN if the cell is neither a number nor a boolean.
    pub value: f64,
    pub form: Form,
}

/// How a cell was written: three flags, and five bits with either its number of decimals or a code.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Form(pub u8);

/// What a cell says about its column.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Class {
    /// Empty, `NA` and the like, which are missing in any column.
    Missing,
    /// `?`, `None` and the like, which are missing among numbers but a label among words.
    Placeholder,
    Word,
    /// A number with a currency sign, a percent sign or the like, whose value is not certain.
    Decorated,
    Boolean,
    Integer,
    /// An integer that an `i64` would not give back, because it is too long or has leading zeros.
    Identifier,
    /// Any other number without a decimal mark, such as `1e-5`.
    Unmarked,
    /// A number that shows the decimal mark to be a point.
    Point,
    /// A number that shows the decimal mark to be a comma.
    Comma,
    /// A number such as `1.234`, whose point may as well separate thousands.
    AmbiguousPoint,
    /// A number such as `1,234`, whose comma may as well separate thousands.
    AmbiguousComma,
}

impl Class {
    pub const COUNT: usize = Self::AmbiguousComma as usize + 1;
    pub const NUMBERS: [Self; 7] = [
        Self::Integer,
        Self::Identifier,
        Self::Unmarked,
        Self::Point,
        Self::Comma,
        Self::AmbiguousPoint,
        Self::AmbiguousComma,
    ];

    pub fn is_number(self) -> bool {
        Self::NUMBERS.contains(&self)
    }

    pub fn is_missing(self) -> bool {
        matches!(self, Self::Missing | Self::Placeholder)
    }
}

impl Form {
    /// The flag of a cell whose text is kept, because printing its value would not give it back.
    const VERBATIM: u8 = 0x80;
    /// The flag of a number whose mark may separate thousands.
    pub const AMBIGUOUS: u8 = 0x40;
    /// The flag of a number whose mark is a comma.
    pub const COMMA: u8 = 0x20;
    const CODE_BITS: u8 = 0x1F;

    /// Has no decimals. The codes from 1 to 15 stand for that many decimals.
    pub const INTEGER: u8 = 0;
    /// Has a decimal mark, and also an exponent or more digits than a double holds.
    pub const GENERAL: u8 = 16;
    // The remaining codes are named after their classes.
    pub const UNMARKED: u8 = 17;
    pub const IDENTIFIER: u8 = 18;
    pub const BOOLEAN: u8 = 19;
    pub const DECORATED: u8 = 20;
    pub const WORD: u8 = 21;
    pub const PLACEHOLDER: u8 = 22;
    pub const MISSING: u8 = 23;

    /// The form of a cell without any text.
    pub const BLANK: Self = Self(Self::MISSING);

    pub fn verbatim(code: u8) -> Self {
        Self(code | Self::VERBATIM)
    }

    pub fn is_verbatim(self) -> bool {
        self.has(Self::VERBATIM)
    }

    fn has(self, flag: u8) -> bool {
        self.0 & flag != 0
    }

    fn code(self) -> u8 {
        self.0 & Self::CODE_BITS
    }

    pub fn class(self) -> Class {
        match self.code() {
            Self::INTEGER => Class::Integer,
            1..=Self::GENERAL => match (self.has(Self::AMBIGUOUS), self.has(Self::COMMA)) {
                (false, false) => Class::Point,
                (false, true) => Class::Comma,
                (true, false) => Class::AmbiguousPoint,
                (true, true) => Class::AmbiguousComma,
            },
            Self::UNMARKED => Class::Unmarked,
            Self::IDENTIFIER => Class::Identifier,
            Self::BOOLEAN => Class::Boolean,
            Self::DECORATED => Class::Decorated,
            Self::WORD => Class::Word,
            Self::PLACEHOLDER => Class::Placeholder,
            _ => Class::Missing,
        }
    }

    /// The text of a cell that is not verbatim.
    pub fn print(self, value: f64) -> String {
        let text = match self.code() {
            Self::GENERAL => format!("{value:?}"),
            decimals @ ..Self::GENERAL => format!("{value:.*}", usize::from(decimals)),
            _ => String::new(),
        };
        if self.has(Self::COMMA) { text.replace('.', ",") } else { text }
    }
}
