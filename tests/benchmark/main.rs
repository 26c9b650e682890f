//! The benchmark: `cargo bench -- [SECTION]...` prints Markdown tables of medians and their ratios.
//!
//! Inputs are generated in the target folder and removed after use. If `DOPT_REAL_DATA` names a
//! folder, its Parquet and npy files are measured too. Some sections need Python; see the scripts in this folder.

mod algebra;
mod fits;
mod floor;
mod headline;
mod mapping;
mod package;
mod quality;
mod run;
mod speed;
mod wide;

use self::floor::Floor;

struct Section {
    name: &'static str,
    runs_by_default: bool,
    run: fn(),
}

const SECTIONS: [Section; 18] = [
    Section { name: "headline", runs_by_default: true, run: headline::writers },
    Section { name: "everyday", runs_by_default: true, run: headline::everyday },
    Section { name: "variants", runs_by_default: true, run: headline::variants },
    Section { name: "models", runs_by_default: true, run: headline::models },
    Section { name: "sample", runs_by_default: true, run: speed::sample },
    Section { name: "fit", runs_by_default: true, run: fits::times },
    Section { name: "coverage", runs_by_default: true, run: fits::coverage },
    Section { name: "python", runs_by_default: true, run: package::calls },
    Section { name: "classifier", runs_by_default: true, run: package::classifier },
    Section { name: "shapes", runs_by_default: true, run: speed::shapes },
    Section { name: "text", runs_by_default: true, run: speed::text },
    Section { name: "wide", runs_by_default: true, run: wide::products },
    Section { name: "algebra", runs_by_default: true, run: algebra::factorisations },
    Section { name: "quality", runs_by_default: true, run: quality::search },
    Section { name: "ties", runs_by_default: true, run: quality::ties },
    Section { name: "proof", runs_by_default: true, run: quality::proof },
    Section { name: "paper", runs_by_default: true, run: quality::paper },
    Section { name: "scale", runs_by_default: false, run: speed::scale },
];

fn main() {
    // Cargo adds flags of its own, such as `--bench`.
    let arguments: Vec<String> = std::env::args().skip(1).filter(|argument| !argument.starts_with("--")).collect();

    // The benchmark starts itself again to time a floor, so that a floor is a whole process just as a job is.
    if let [command, floor, path, threads] = &arguments[..]
        && command == "floor"
    {
        Floor::named(floor).decode(path, threads.parse().unwrap());
        return;
    }

    let names = SECTIONS.map(|section| section.name);
    for argument in &arguments {
        assert!(names.contains(&argument.as_str()), "there is no section {argument}; there are {names:?}");
    }
    for section in SECTIONS {
        let is_named = arguments.iter().any(|argument| argument == section.name);
        if is_named || (arguments.is_empty() && section.runs_by_default) {
            println!("\n## {}", section.name);
            (section.run)();
        }
    }
}
