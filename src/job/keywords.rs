//! Every keyword of a job: what it takes, which commands have it, and its help. Each front end is made from this list.

use self::Command::{Compare, Ellipsoid, Evaluate, Fit, Sample, Score, Select};
use self::Takes::{Choice, Column, Columns, Folder, Listing, Number, Rows, Switch, Tables, Text, Words};
use crate::runtime::setting::Setting;
use crate::runtime::settings::{
    Choice as _, Criterion, Decimal, Dependent, Float, Glm, Header, Io, Kernel, Method, Missing, Model, Search,
};

/// What a job does with its input.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Command {
    Select,
    Sample,
    Fit,
    Evaluate,
    Score,
    Ellipsoid,
    Compare,
}

/// What a keyword takes. A word in a variant is what help calls the value.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Takes {
    Switch,
    /// A number, or a text such as `10k`, `1%` or `2GB`.
    Number(&'static str),
    Text(&'static str),
    Choice(&'static [&'static str]),
    Words(&'static str),
    Column,
    Columns,
    /// A path that is no table.
    Folder(&'static str),
    /// A table of any size, which may have several files.
    Tables,
    /// A small table of settings.
    Listing,
    /// Row numbers, or a table that names rows.
    Rows,
}

#[derive(Clone, Copy)]
pub struct Keyword {
    pub setting: Setting,
    pub takes: Takes,
    pub heading: &'static str,
    /// Other keywords in it stand between backquotes.
    pub help: &'static str,
}

type Line = (&'static str, Takes, &'static [Command], &'static str);

const EVERY: &[Command] = &[Fit, Select, Sample, Evaluate, Score, Ellipsoid, Compare];
/// All but the first, which takes most settings from its run.
const ALL: &[Command] = EVERY.split_first().unwrap().1;
const LIMITED: &[Command] = &[Select, Sample, Evaluate];
const SOLVING: &[Command] = &[Select, Evaluate, Ellipsoid, Compare];
const PICKING: &[Command] = &[Select, Sample, Evaluate, Ellipsoid, Compare];
/// All methods but the last, which is a command.
pub const METHODS: &[&str] = Method::NAMES.split_last().unwrap().1;

#[rustfmt::skip]
const SECTIONS: [(&str, &[Line]); 9] = [
    ("Input and output", &[
        ("input", Tables, ALL, "The table: files, folders, quoted globs or URLs, or - for standard input"),
        ("run", Folder("DIR"), &[Fit], "The output folder of a sample or a design. The fit is written into it"),
        ("input", Tables, &[Fit], "The run's table, if it has moved"),
        ("output", Folder("DIR"), &[Select, Sample, Ellipsoid],
            "The folder for the results [default: NAME.dopt, after the first input]"),
        ("design", Rows, &[Evaluate], "The rows: one number a line, or a design.csv"),
        ("run", Folder("DIR"), &[Score], "The output folder of an earlier run, which decides the terms"),
        ("output", Folder("FILE"), &[Score], "The file for the scores, ending in .csv or .parquet"),
    ]),
    ("Fit", &[
        ("labels", Tables, &[Fit], "Tables of responses, if those are not in design.csv, new.csv or the input"),
        ("response", Column, &[Fit], "The column to fit [default: the run's, or the only one that was added]"),
        ("glm", Choice(Glm::NAMES), &[Fit], "logistic or poisson [default: the run's, or else least squares]"),
        ("proxy", Column, &[Fit], "A cheap prediction that every row has, made without these labels"),
        ("level", Number("P"), &[Fit], "The chance with which each interval is to hold"),
        ("missing", Choice(Missing::NAMES), &[Fit], "Picked rows without a label: skip or error"),
        ("row_weight", Column, &[Fit], "The inverse variances of the responses [default: the run's]"),
        ("measured", Tables, &[Fit], "The run's table of rows that were measured already, if it has moved"),
    ]),
    ("Design", &[
        ("size", Number("N"), &[Select, Compare],
            "Rows to pick, as in 40, 10k or 1% [default: one for each term]"),
        ("size", Number("N"), &[Sample], "Rows to draw, as in 1000, 10k or 1%"),
        ("search", Choice(Search::NAMES), &[Select, Compare],
            "auto (tabu search), best or first (plain exchanges), or none (only the weights)"),
        ("effort", Number("K"), &[Select, Compare], "Search K times as long"),
        ("distinct", Switch, &[Select, Evaluate], "Pick no row twice, which is the default"),
        ("distinct", Switch, &[Compare], "Pick no row twice. Only some methods can"),
        ("criterion", Choice(Criterion::NAMES), &[Select, Evaluate],
            "D (joint precision), A (mean variance of coefficients) or I (of predictions)"),
        ("focus", Columns, LIMITED, "The terms whose coefficients matter. A factor's name stands for its terms"),
        ("se", Number("S"), &[Select], "In place of `size`: the fewest rows with no standard error above this"),
        ("sigma", Number("SD"), &[Select], "The standard deviation of the noise, for `se`"),
        ("include", Rows, &[Select], "A file of rows that the design must hold: one number a line, or a design.csv"),
        ("include", Rows, &[Sample],
            "The design.csv of an earlier round, or one row number a line. Its rows count in `size`"),
        ("update", Rows, &[Sample], "The design.csv of an earlier sample, to be brought up to date with the table"),
        ("labels", Tables, &[Select, Sample], "Tables of responses, matched by `id` or by their column dopt_row"),
        ("prove", Switch, &[Select], "Go on until the design is proved optimal, or until `time_limit`"),
        ("methods", Words("A,B"), &[Compare],
            "The methods to run [default: all]. With iboss, `size` defaults to twice the terms"),
    ]),
    ("Costs, groups, other tables and a ridge", &[
        ("cost", Column, LIMITED, "The column that says what each row costs"),
        ("budget", Number("B"), LIMITED, "The most that the picked rows may cost in all. `size` then only caps them"),
        ("group", Columns, LIMITED, "The columns whose levels are the groups of `per_group` or `quota`"),
        ("per_group", Number("K"), LIMITED, "Pick exactly K rows from each group"),
        ("quota", Listing, LIMITED, "The fewest and most rows of each group: a CSV file of level,min,max"),
        ("measured", Tables, LIMITED, "A table of rows that were measured already. They do not count in `size`"),
        ("ridge", Number("L"), LIMITED, "Plan for ridge regression with this penalty; N may then be below the terms"),
        ("target", Tables, &[Select, Evaluate],
            "With `criterion` I, the table whose predictions matter [default: the input]"),
    ]),
    ("Terms", &[
        ("formula", Text("F"), ALL, "The terms in R's notation, as in \"y ~ log(x) + site * dose\""),
        ("columns", Columns, ALL,
            "The columns to use [default: numbers, booleans and text of a few levels, but no ID]"),
        ("response", Columns, ALL, "The responses. They are never terms, and may be empty"),
        ("exclude", Columns, ALL, "Other columns to leave out"),
        ("intercept", Switch, ALL, "Have a constant term, which is the default"),
        ("categorical", Columns, ALL, "Further columns to treat as factors, such as codes"),
        ("components", Number("K"), ALL, "Use the first K principal components in place of the number columns"),
        ("model", Choice(Model::NAMES), ALL, "linear, interactions (adds products) or quadratic (and squares)"),
        ("row_weight", Column, ALL, "The inverse variances of the responses, as in weighted least squares"),
        ("glm", Choice(Glm::NAMES), ALL, "Weight rows for a logistic or poisson model at `coefficients`"),
        ("coefficients", Listing, ALL, "A CSV file of term,coefficient"),
        ("missing", Choice(Missing::NAMES), ALL, "Rows with a missing value: skip or error"),
        ("dependent", Choice(Dependent::NAMES), ALL, "Terms that earlier ones determine: drop or error"),
        ("sinh_arcsinh", Number("P"), &[Compare],
            "First replace each value x by sinh(asinh(x)/P), which lowers the kurtosis"),
    ]),
    ("Solver", &[
        ("method", Choice(METHODS), &[Select, Evaluate, Ellipsoid],
            "auto, colgen, pure-colgen, bib, frank-wolfe, ipm, full-exchange or iboss"),
        ("tol", Number("E"), SOLVING,
            "How near to optimal the approximate design must be"),
        ("time_limit", Number("T"), PICKING, "Stop after this time with what has been reached, as in 90s, 30m or 2h"),
        ("seed", Number("S"), PICKING, "Seeds the search or the draw"),
    ]),
    ("Rows that count", &[
        ("where", Text("EXPR"), ALL, "A condition that rows must meet, as in \"price > 0 and cut != 'Fair'\""),
        ("id", Column, ALL, "A unique key, by which files of rows and of labels are matched"),
        ("exclude_rows", Rows, ALL, "A file of rows to leave out: one number a line, or a design.csv"),
        ("trim", Number("SHARE"), ALL, "Leave out the share of the rows that lies farthest out, as in 0.01"),
    ]),
    ("Reading files", &[
        ("split", Words("NAME"), ALL, "The split to read, of a Hugging Face dataset that has several"),
        ("sheet", Text("NAME"), ALL, "The sheet to read, of a workbook in which several have a table"),
        ("na", Words("CODES"), EVERY, "More spellings of a missing value, as in n.d.,-9999"),
        ("header", Choice(Header::NAMES), ALL, "Whether text has a header: auto, yes or no"),
        ("index_columns", Number("K"), ALL, "How many of the first columns of text are row names [default: detected]"),
        ("delimiter", Text("C"), ALL, "The delimiter: one character, or tab [default: detected]"),
        ("decimal", Choice(Decimal::NAMES), EVERY, "The decimal mark: auto, point or comma"),
        ("encoding", Text("NAME"), EVERY, "The encoding, as in windows-1251 [default: detected]"),
        ("raw_columns", Number("K"), ALL, "The columns of a headerless, little-endian, row-major binary file"),
        ("raw_type", Choice(Float::NAMES), ALL, "The type of its values: f32 or f64"),
    ]),
    ("Machine", &[
        ("mem", Number("SIZE"), EVERY, "A cap on peak memory [default: 2GB, or the job's limit]"),
        ("threads", Number("T"), EVERY, "Threads to use [default: what the job may use]"),
        ("work_dir", Folder("DIR"), ALL, "The folder for saved state [default: state, in the output folder]"),
        ("fresh", Switch, ALL, "Start again, whatever the work folder holds"),
        ("io", Choice(Io::NAMES), EVERY, "mmap, read, or auto: map local files and read network ones"),
        ("kernel", Choice(Kernel::NAMES), ALL, "The instruction set: auto, avx512, avx2, neon or scalar"),
    ]),
];

impl Command {
    pub fn name(self) -> String {
        format!("{self:?}").to_lowercase()
    }

    pub fn named(name: &str) -> Option<Self> {
        EVERY.iter().copied().find(|command| command.name() == name)
    }

    pub fn keywords(self) -> impl Iterator<Item = Keyword> {
        let lines = SECTIONS.into_iter().flat_map(|(heading, lines)| lines.iter().map(move |line| (heading, line)));
        lines
            .filter(move |(_, (.., commands, _))| commands.contains(&self))
            .map(|(heading, &(name, takes, _, help))| Keyword { setting: Setting(name), takes, heading, help })
    }

    pub fn keyword(self, name: &str) -> Option<Keyword> {
        self.keywords().find(|keyword| keyword.setting.0 == name)
    }
}

impl Takes {
    pub fn is_path(self) -> bool {
        matches!(self, Folder(_) | Tables | Listing | Rows)
    }
}
