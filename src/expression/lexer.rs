//! Cuts the text of an expression into tokens.

use super::{Comparison, Fault, Literal, MAX_CHARS};

#[derive(Clone, Debug, PartialEq)]
pub enum Token {
    /// A column or a function.
    Name(String),
    Literal(Literal),
    Compare(Comparison),
    Plus,
    Minus,
    Star,
    Slash,
    Caret,
    Open,
    Close,
    Comma,
    Colon,
    Tilde,
    And,
    Or,
    Not,
    In,
    Is,
    Null,
    End,
}

#[derive(Clone, Debug)]
pub struct Located {
    pub token: Token,
    /// In characters from the start.
    pub at: usize,
}

/// The spellings of SQL, R and pandas. A longer one comes before any that it starts with.
const SYMBOLS: [(&str, Token); 25] = [
    ("%in%", Token::In),
    ("==", Token::Compare(Comparison::Equal)),
    ("!=", Token::Compare(Comparison::NotEqual)),
    ("<>", Token::Compare(Comparison::NotEqual)),
    ("<=", Token::Compare(Comparison::AtMost)),
    (">=", Token::Compare(Comparison::AtLeast)),
    ("**", Token::Caret),
    ("&&", Token::And),
    ("||", Token::Or),
    ("=", Token::Compare(Comparison::Equal)),
    ("<", Token::Compare(Comparison::Less)),
    (">", Token::Compare(Comparison::Greater)),
    ("&", Token::And),
    ("|", Token::Or),
    ("!", Token::Not),
    ("+", Token::Plus),
    ("-", Token::Minus),
    ("*", Token::Star),
    ("/", Token::Slash),
    ("^", Token::Caret),
    ("(", Token::Open),
    (")", Token::Close),
    (",", Token::Comma),
    (":", Token::Colon),
    ("~", Token::Tilde),
];

/// The tokens of `text`, of which the last is [`Token::End`].
pub fn tokens(text: &str) -> Result<Vec<Located>, Fault> {
    if text.chars().nth(MAX_CHARS).is_some() {
        return Err(Fault::new(MAX_CHARS, format!("is longer than the limit of {MAX_CHARS} characters")));
    }
    let mut lexer = Lexer { chars: text.chars().collect(), at: 0 };
    let mut tokens = Vec::new();
    loop {
        lexer.take_while(char::is_whitespace);
        let at = lexer.at;
        let token = lexer.token().map_err(|problem| Fault::new(at, problem))?;
        let is_last = token == Token::End;
        tokens.push(Located { token, at });
        if is_last {
            return Ok(tokens);
        }
    }
}

struct Lexer {
    chars: Vec<char>,
    at: usize,
}

fn is_name_char(character: char) -> bool {
    character.is_alphanumeric() || character == '_' || character == '.'
}

impl Lexer {
    fn peek(&self, ahead: usize) -> Option<char> {
        self.chars.get(self.at + ahead).copied()
    }

    fn take_while(&mut self, is_wanted: impl Fn(char) -> bool) -> String {
        let taken: String = self.chars[self.at..].iter().take_while(|&&character| is_wanted(character)).collect();
        self.at += taken.chars().count();
        taken
    }

    fn token(&mut self) -> Result<Token, String> {
        let Some(first) = self.peek(0) else { return Ok(Token::End) };
        let starts_number =
            first.is_ascii_digit() || (first == '.' && self.peek(1).is_some_and(|c| c.is_ascii_digit()));
        match first {
            '`' => Ok(Token::Name(self.quoted(first)?)),
            '\'' | '"' => Ok(Token::Literal(Literal::Text(self.quoted(first)?))),
            _ if starts_number => self.number(),
            _ if is_name_char(first) => Ok(self.word()),
            _ => self.symbol().ok_or_else(|| format!("{first:?} has no meaning here")),
        }
    }

    /// The text between two `quote`s. A doubled one stands for itself.
    fn quoted(&mut self, quote: char) -> Result<String, String> {
        let mut text = String::new();
        loop {
            self.at += 1;
            text += &self.take_while(|character| character != quote);
            if self.peek(0).is_none() {
                return Err(format!("this {quote} is never closed"));
            }
            self.at += 1;
            if self.peek(0) != Some(quote) {
                return Ok(text);
            }
            text.push(quote);
        }
    }

    fn number(&mut self) -> Result<Token, String> {
        let mut text = self.take_while(is_name_char);
        if text.ends_with(['e', 'E'])
            && let Some(sign @ ('+' | '-')) = self.peek(0)
        {
            self.at += 1;
            text.push(sign);
            text += &self.take_while(is_name_char);
        }
        match text.replace('_', "").parse() {
            Ok(number) => Ok(Token::Literal(Literal::Number(number))),
            Err(_) => Err(format!("{text} is no number; a column of that name needs `backquotes`")),
        }
    }

    fn word(&mut self) -> Token {
        let mut word = self.take_while(is_name_char);
        let names_package = self.chars[self.at..].starts_with(&[':', ':']);
        match word.to_lowercase().as_str() {
            // R's package is left out, as in `splines::ns`.
            "base" | "splines" | "stats" if names_package => {
                self.at += 2;
                return Token::Name(self.take_while(is_name_char));
            }
            "and" => return Token::And,
            "or" => return Token::Or,
            "not" => return Token::Not,
            "in" => return Token::In,
            "is" => return Token::Is,
            "null" => return Token::Null,
            "true" => return Token::Literal(Literal::Boolean(true)),
            "false" => return Token::Literal(Literal::Boolean(false)),
            _ => {}
        }
        // An element of a list column is named as in `embedding[3]`.
        let digits = (1..).take_while(|&ahead| self.peek(ahead).is_some_and(|c| c.is_ascii_digit())).count();
        if self.peek(0) == Some('[') && digits > 0 && self.peek(digits + 1) == Some(']') {
            word.extend(&self.chars[self.at..][..digits + 2]);
            self.at += digits + 2;
        }
        Token::Name(word)
    }

    fn symbol(&mut self) -> Option<Token> {
        let is_next = |symbol: &str| symbol.chars().enumerate().all(|(ahead, wanted)| self.peek(ahead) == Some(wanted));
        let (symbol, token) = SYMBOLS.into_iter().find(|(symbol, _)| is_next(symbol))?;
        self.at += symbol.len();
        Some(token)
    }
}
