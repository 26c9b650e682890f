//! Makes the manual's tables of flags from the parser. `DOPT_UPDATE_DOCS=1 cargo test --release --lib flags` writes them.

use std::{env, fs};

use super::flags::parser;

const PAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/docs/reference/flags.md");
const START: &str = "<!-- generated -->\n";
/// The commands that read a table, but for `fit`. The main one is called `design`.
const USUAL: [&str; 6] = ["design", "sample", "evaluate", "score", "ellipsoid", "compare"];

/// A flag with one meaning, and the commands in which it has that.
struct Line {
    heading: String,
    flag: String,
    help: String,
    commands: Vec<String>,
}

fn lines() -> Vec<Line> {
    let main = parser().name("design");
    let mut lines: Vec<Line> = Vec::new();
    for command in [&main].into_iter().chain(main.get_subcommands()) {
        let name = command.get_name();
        for argument in command.get_arguments().filter(|_| name == "fit" || USUAL.contains(&name)) {
            let value = argument.get_value_names().map_or(String::new(), |names| format!(" {}", names[0]));
            let flag = format!("--{}{value}", argument.get_long().unwrap());
            let help = argument.get_help().unwrap().to_string();
            let heading = argument.get_help_heading().unwrap().to_owned();
            match lines.iter_mut().find(|line| line.flag == flag && line.help == help) {
                Some(line) => line.commands.push(name.to_owned()),
                None => lines.push(Line { heading, flag, help, commands: vec![name.to_owned()] }),
            }
        }
    }
    lines
}

fn tables() -> String {
    let lines = lines();
    let mut text = String::new();
    for heading in lines.iter().map(|line| &line.heading) {
        let title = format!("\n## {heading}\n\n");
        if text.contains(&title) {
            continue;
        }
        text += &format!("{title}| flag | meaning |\n| --- | --- |\n");
        for Line { flag, help, commands, .. } in lines.iter().filter(|line| line.heading == *heading) {
            let scope = match commands.len() {
                count if count > USUAL.len() => " *(also fit)*".to_owned(),
                _ if *commands == USUAL || heading == "Fit" => String::new(),
                _ => format!(" *({})*", commands.join(", ")),
            };
            text += &format!("| `{flag}` | {}{scope} |\n", help.replace('*', "\\*"));
        }
    }
    text
}

#[test]
fn the_manual_has_the_flags_of_the_parser() {
    let page = fs::read_to_string(PAGE).unwrap();
    let (introduction, _) = page.split_once(START).unwrap();
    let expected = format!("{introduction}{START}{}", tables());
    if env::var_os("DOPT_UPDATE_DOCS").is_some() {
        return fs::write(PAGE, expected).unwrap();
    }
    assert!(page == expected, "docs/reference/flags.md is out of date: run this test with DOPT_UPDATE_DOCS=1");
}
