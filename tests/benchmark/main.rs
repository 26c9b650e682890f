//! The benchmark: `cargo bench -- [SECTION]...` prints Markdown tables of medians and their ratios.
//!
//! Inputs are generated in the target folder and removed after use. If `DOPT_REAL_DATA` names a
//! folder, its Parquet and npy files are measured too.

mod floor;
mod mapping;
mod quality;
mod run;
mod speed;

/// The name of each section, whether it runs unasked, and its code.
const SECTIONS: [(&str, bool, fn()); 8] = [
    ("headline", true, speed::headline),
    ("shapes", true, speed::shapes),
    ("text", true, speed::text),
    ("grid", true, speed::grid),
    ("quality", true, quality::search),
    ("proof", true, quality::proof),
    ("paper", true, quality::paper),
    ("scale", false, speed::scale),
];

fn main() {
    let words: Vec<String> = std::env::args().skip(1).filter(|word| !word.starts_with("--")).collect();
    if let [command, how, path, threads] = &words[..]
        && command == "floor"
    {
        return floor::decode(how, path, threads.parse().unwrap());
    }
    if let Some(unknown) = words.iter().find(|word| SECTIONS.iter().all(|section| section.0 != *word)) {
        panic!("there is no section {unknown}; there are {:?}", SECTIONS.map(|section| section.0));
    }
    for (name, usual, section) in SECTIONS {
        if words.iter().any(|word| word == name) || (words.is_empty() && usual) {
            println!("\n## {name}");
            section();
        }
    }
}
