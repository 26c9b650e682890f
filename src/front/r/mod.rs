//! The library beneath the R package in `doptstream/`.
//!
//! A job runs on a thread of its own, and R asks after it several times a second. So R itself sees Ctrl-C and raises
//! every condition, and no other thread ever calls R. savvy's `#[savvy]` is not used, since its panic hook would.
#![allow(unsafe_code)]

mod call;
mod objects;
mod request;
mod tables;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Once;

use savvy::ffi::SEXP;
use savvy::{ListSexp, Sexp};
use serde_json::json;

use self::call::Call;
use self::objects::{Fields, Object};
use super::cli;
use crate::job::keywords::{Command, Takes};
use crate::runtime::error::{Error, Result, catching_panics};

thread_local! {
    /// By the names that R has given them. A handler of a warning may start a job while another runs.
    static CALLS: RefCell<BTreeMap<String, Call>> = const { RefCell::new(BTreeMap::new()) };
}

/// The one entry point. `message` is a list, whose `action` says what to do. `src/init.c` raises what R has thrown.
#[unsafe(no_mangle)] // SAFETY: no other library has a symbol of this name.
extern "C" fn dopt_stream_answer(message: SEXP) -> SEXP {
    static SILENCE: Once = Once::new();
    SILENCE.call_once(cli::process::silence_decoders);
    let answer = || {
        let reply = catching_panics(|| act(&Fields(ListSexp(message))));
        reply.unwrap_or_else(Object::of_error).into_r()
    };
    match catching_panics(|| Ok(answer())) {
        Ok(Ok(Sexp(reply))) => reply,
        Ok(Err(thrown)) => savvy::handle_error(thrown),
        Err(panic) => savvy::handle_error(savvy::Error::new(panic)),
    }
}

fn act(message: &Fields) -> Result<Object> {
    let name = message.text("name")?;
    CALLS.with_borrow_mut(|calls| match message.text("action")?.as_str() {
        "keywords" => Ok(keywords_of(command_named(&name)?)),
        "start" => {
            calls.insert(name, Call::start(request::read(message)?)?);
            Ok(Object::Null)
        }
        "wait" => calls.get_mut(&name).map(Call::wait).ok_or_else(|| Error::internal("the job has ended")),
        _ => {
            calls.remove(&name);
            Ok(Object::Null)
        }
    })
}

fn command_named(name: &str) -> Result<Command> {
    Command::named(name).ok_or_else(|| Error::internal(format!("there is no command {name:?}")))
}

/// What each keyword takes.
fn keywords_of(command: Command) -> Object {
    let word_for = |takes: Takes| match takes {
        Takes::Words(_) | Takes::Columns => "values",
        Takes::Folder(_) => "folder",
        Takes::Tables => "tables",
        Takes::Listing => "listing",
        Takes::Rows => "rows",
        _ => "value",
    };
    let keywords =
        command.keywords().map(|keyword| (keyword.setting.0.to_owned(), json!(word_for(keyword.takes)).into()));
    Object::Record(keywords.collect())
}
