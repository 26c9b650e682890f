//! The library beneath the R package in `doptstream/`.
//!
//! A job runs on a thread of its own, and R asks after it several times a second. So R itself sees Ctrl-C and raises
//! every condition, and no other thread ever calls R. savvy's `#[savvy]` is not used, since its panic hook would.
#![allow(unsafe_code)]

mod objects;
mod request;
mod results;
mod tables;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::sync::Once;

use savvy::ffi::SEXP;
use savvy::{ListSexp, Sexp};
use serde_json::json;

use self::objects::{Fields, Object};
use super::binding::call::Call;
use super::binding::word_for;
use super::cli;
use crate::job::keywords::{Command, Takes};
use crate::runtime::error::{Error, Result, catching_panics};
use crate::runtime::monitor::Event;

thread_local! {
    /// By the names that R has given them. A handler of a warning may start a job while another runs.
    static CALLS: RefCell<BTreeMap<String, Running>> = const { RefCell::new(BTreeMap::new()) };
}

struct Running(Call<Object>);

impl Running {
    /// What happens within a tick. The `result` is null until the job has ended.
    fn wait(&mut self) -> Object {
        let Self(call) = self;
        let result = call.serve().map_or(Object::Null, |result| result.unwrap_or_else(Object::of_error));
        let text_of_warning = |event| if let Event::Warning(text) = event { Some(text) } else { None };
        let warnings: Vec<String> = call.unheard.drain(..).filter_map(text_of_warning).collect();
        Object::record([
            ("stage", json!(call.gauge.stage).into()),
            ("share", json!(call.gauge.now).into()),
            ("warnings", json!(warnings).into()),
            ("result", result),
        ])
    }
}

/// The job reads R's vectors where they lie, so it must end before R may free them.
impl Drop for Running {
    fn drop(&mut self) {
        self.0.end();
    }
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
            calls.insert(name, Running(request::start(message)?));
            Ok(Object::Null)
        }
        "wait" => calls.get_mut(&name).map(Running::wait).ok_or_else(|| Error::internal("the job has ended")),
        _ => {
            calls.remove(&name);
            Ok(Object::Null)
        }
    })
}

fn command_named(name: &str) -> Result<Command> {
    Command::named(name).ok_or_else(|| Error::internal(format!("there is no command {name:?}")))
}

/// What each keyword takes. The package treats columns and switches as it does other values.
fn keywords_of(command: Command) -> Object {
    let word_for = |takes: Takes| match takes {
        Takes::Switch | Takes::Column => "value",
        Takes::Columns => "values",
        other => word_for(other),
    };
    let keywords =
        command.keywords().map(|keyword| (keyword.setting.0.to_owned(), json!(word_for(keyword.takes)).into()));
    Object::Record(keywords.collect())
}
