//! Help for the slips that new users make, where the parser's own message would mislead.

use std::ffi::OsString;
use std::path::Path;

use clap::error::{ContextKind, ContextValue, ErrorKind};

/// The flags that take several names with commas between them.
const LIST_FLAGS: [&str; 5] = ["--exclude", "--columns", "--categorical", "--response", "--methods"];

/// What to say in place of `error`, which the parser gave for `arguments`, if it is one of the known slips.
pub fn explain(error: &clap::Error, arguments: &[OsString]) -> Option<String> {
    let stray = stray_word(error)?;
    let arguments: Vec<_> = arguments.iter().skip(1).map(|argument| argument.to_string_lossy()).collect();
    let is_flag = |word: &str| word.starts_with("--");
    // The same word may also stand earlier, as the value of a flag.
    let follows_no_flag = |at: usize| at == 0 || !is_flag(&arguments[at - 1]);
    let at = (0..arguments.len()).filter(|&at| arguments[at] == stray).max_by_key(|&at| follows_no_flag(at))?;
    let flag_at = arguments[..at].iter().rposition(|word| is_flag(word));
    let flag = flag_at.map_or("", |flag_at| &arguments[flag_at]);
    let values = || arguments[flag_at.map_or(0, |flag_at| flag_at + 1)..].iter().take_while(|word| !is_flag(word));

    let has_input = arguments.iter().any(|word| word.starts_with("--input"));
    if !has_input && (Path::new(stray).exists() || stray.contains(['.', '/'])) {
        Some(format!("the table is named with --input, as in: dopt-stream --input {stray}"))
    } else if LIST_FLAGS.contains(&flag) {
        let names: Vec<&str> = values().map(|word| word.trim_matches(',')).filter(|word| !word.is_empty()).collect();
        Some(format!("{flag} takes names with commas and no spaces between them, as in: {flag} {}", names.join(",")))
    } else if flag == "--where" {
        let words: Vec<&str> = values().map(AsRef::as_ref).collect();
        Some(format!("--where takes its whole condition in quotes, as in: --where \"{}\"", words.join(" ")))
    } else {
        None
    }
}

/// The word that belongs to no flag, if that is what `error` is about.
fn stray_word(error: &clap::Error) -> Option<&str> {
    let context = match error.kind() {
        ErrorKind::UnknownArgument => ContextKind::InvalidArg,
        ErrorKind::InvalidSubcommand | ErrorKind::ArgumentConflict => ContextKind::InvalidSubcommand,
        _ => return None,
    };
    match error.get(context)? {
        ContextValue::String(word) if !word.starts_with('-') => Some(word),
        _ => None,
    }
}
