//! `--cost` with `--budget`, `--focus`, and groups of several columns.

use nalgebra::DMatrix;
use serde_json::Value;

use crate::common::*;

const ROWS: usize = 10;

/// A problem that is small enough to try every design. The bits of its seed decide its mode.
struct Small {
    terms: Table,
    costs: Vec<f64>,
    budget: Option<f64>,
    size: Option<usize>,
    is_distinct: bool,
    has_quotas: bool,
    has_forced_row: bool,
    /// The terms whose variances are summed. With none, the criterion is D.
    focus: &'static [usize],
}

impl Small {
    fn new(seed: usize) -> Self {
        let n = 2 + seed % 2;
        let has_budget = seed < 72;
        let costs = gaussian(ROWS, 1, 500 + seed as u64).concat();
        Self {
            terms: gaussian(ROWS, n, seed as u64),
            // Halves give designs that spend the budget exactly.
            costs: costs.iter().map(|x| 1.0 + (2.0 * x.abs()).round().min(4.0) / 2.0).collect(),
            budget: has_budget.then_some(7.0 + (seed % 5) as f64 / 2.0),
            size: (!has_budget || seed.is_multiple_of(7)).then_some(n + 1),
            is_distinct: seed & 2 == 0,
            has_quotas: seed & 4 != 0,
            has_forced_row: seed & 8 != 0,
            focus: [&[0][..], &[0, 1], &[]][seed % if has_budget { 3 } else { 2 }],
        }
    }

    /// The criterion with its sign such that more is better, or `None` if `picks` are no allowed design.
    fn value(&self, picks: &[usize]) -> Option<f64> {
        let in_group = |group: usize| picks.iter().filter(|&&row| row % 4 == group).count();
        let is_allowed = self.budget.map_or(Some(picks.len()) == self.size, |budget| self.cost(picks) <= budget)
            && self.size.is_none_or(|size| picks.len() <= size)
            && (!self.has_quotas || (in_group(1) >= 1 && in_group(2) <= 1))
            && (!self.has_forced_row || picks.contains(&0))
            && (!self.is_distinct || picks.is_sorted_by(|a, b| a < b));
        let picked = matrix(&self.terms).select_rows(picks);
        let information: DMatrix<f64> = picked.tr_mul(&picked) / self.budget.map_or(picks.len() as f64, |_| 1.0);
        let inverse = (is_allowed && information.determinant() > 1e-10).then(|| information.try_inverse())??;
        let variance: f64 = self.focus.iter().map(|&term| inverse[(term, term)]).sum();
        Some(if self.focus.is_empty() { -inverse.determinant().ln() } else { -variance })
    }

    fn cost(&self, picks: &[usize]) -> f64 {
        picks.iter().map(|&row| self.costs[row]).sum()
    }

    /// The best value of the designs that start with `picks` and ascend.
    fn best_from(&self, picks: &mut Vec<usize>) -> f64 {
        if self.budget.is_some_and(|budget| self.cost(picks) > budget)
            || self.size.is_some_and(|size| picks.len() > size)
        {
            return f64::NEG_INFINITY;
        }
        let mut best = self.value(picks).unwrap_or(f64::NEG_INFINITY);
        for row in picks.last().map_or(0, |last| last + usize::from(self.is_distinct))..ROWS {
            picks.push(row);
            best = best.max(self.best_from(picks));
            picks.pop();
        }
        best
    }

    fn run(&self, more: &str) -> Run {
        let n = self.terms[0].len();
        let with_sides = |(row, terms): (usize, &Vec<f64>)| {
            [terms.as_slice(), &[self.costs[row], (row / 2 % 2) as f64, (row % 2) as f64]].concat()
        };
        let sandbox = Sandbox::with(&csv(&self.terms.iter().enumerate().map(with_sides).collect::<Table>()));
        sandbox.write("quota.csv", format!("x{},x{},min,max\n0,1,1,\n1,0,,1\n", n + 1, n + 2));
        sandbox.write("forced.txt", "0\n");
        let names = |terms: &[usize]| terms.iter().map(|term| format!("x{term}")).collect::<Vec<_>>().join(",");
        let flags = [
            Some(format!("--input in.csv --json --no-intercept --columns {} {more}", names(&[0, 1, 2][..n]))),
            self.budget.map(|budget| format!("--cost x{n} --budget {budget}")),
            self.size.map(|size| format!("--size {size}")),
            (!self.is_distinct).then(|| "--repeats".to_owned()),
            self.has_quotas.then(|| format!("--group {} --quota quota.csv", names(&[n + 1, n + 2]))),
            self.has_forced_row.then(|| "--include forced.txt".to_owned()),
            (!self.focus.is_empty()).then(|| format!("--focus {}", names(self.focus))),
        ];
        sandbox.run(&flags.into_iter().flatten().collect::<Vec<_>>().join(" "))
    }
}

#[test]
fn the_bound_holds_and_the_optimum_is_found_in_every_mode() {
    for seed in 0..104 {
        let problem = Small::new(seed);
        let optimum = problem.best_from(&mut Vec::new());
        for flags in ["", "--search first --prove"] {
            let run = problem.run(flags);
            assert_eq!(run.code, Some(if optimum.is_finite() { 0 } else { 3 }), "seed {seed}: {}", run.stderr);
            if !optimum.is_finite() {
                continue;
            }
            let report = run.json();
            let picks: Vec<usize> = rows(&report).into_iter().map(|row| row as usize).collect();
            let signed = |pointer| number(&report, pointer) * if problem.focus.is_empty() { 1.0 } else { -1.0 };
            let value = problem.value(&picks).unwrap_or_else(|| panic!("seed {seed}: {picks:?} is not allowed"));
            let slack = 1e-8 * (1.0 + optimum.abs());
            assert_near(signed("/design/value"), value, 100.0 * slack);
            assert!(signed("/design/bound") >= optimum - slack, "seed {seed} {flags}: the bound cuts off the optimum");
            assert!(value > optimum - 1e4 * slack, "seed {seed} {flags}: {value} for {optimum}");
            assert!(flags.is_empty() || report["design"]["proven_optimal"] == true, "seed {seed}");
            assert_eq!(report["design"]["cost"].as_f64(), problem.budget.map(|_| problem.cost(&picks)));
        }
    }
}

/// Three Gaussian terms, and a cost that grows with the row's length.
fn priced(rows: usize, seed: u64) -> Table {
    let with_cost = |row: Vec<f64>| [&row[..3], &[(0.5 * row[3]).exp() * (1.0 + squared_norm(&row[..3]))]].concat();
    gaussian(rows, 4, seed).into_iter().map(with_cost).collect()
}

fn cost_of(table: &Table, report: &Value) -> f64 {
    rows(report).into_iter().map(|row| table[row as usize][3]).sum()
}

#[test]
fn the_bound_of_a_large_table_covers_every_row() {
    let table = priced(300_000, 1);
    let sandbox = Sandbox::new();
    sandbox.raw("in.bin", &table);
    let flags = "--input in.bin --raw-columns 4 --no-intercept --cost x3 --budget 200 --mem 64MB";
    let report = sandbox.report(&format!("{flags} --repeats"));
    assert!(cost_of(&table, &report) <= 200.0 && number(&report, "/design/efficiency") > 0.98);

    // With repeats, a budget is the paper's problem on the rows over the roots of their costs.
    let per_cost: Table = table.iter().map(|row| row[..3].iter().map(|x| x / row[3].sqrt()).collect()).collect();
    let of_paper = log_det(&solve(&per_cost, |_| {}));
    assert_near(number(&report, "/relaxation/log_det"), of_paper + 3.0 * 200f64.ln(), 1e-4);

    let distinct = sandbox.report(flags);
    assert!(cost_of(&table, &distinct) <= 200.0 && number(&distinct, "/design/efficiency") > 0.99);
    assert!(number(&distinct, "/design/bound") < number(&report, "/design/bound"));
    assert!(number(&distinct, "/work/rows_read") < 3.0 * 300_000.0);
}

#[test]
fn a_sample_never_exceeds_its_budget_and_its_weights_are_unbiased() {
    const SEEDS: u32 = 80;
    let table: Table =
        priced(500, 2).into_iter().zip(0..).map(|(row, at)| [row, vec![f64::from(at % 3)]].concat()).collect();
    let sandbox = Sandbox::with(&csv(&table));
    sandbox.write("quota.csv", "level,min,max\n0,25,\n1,,8\n");
    for more in ["", "--focus x1", "--group x4 --quota quota.csv"] {
        let mut totals = Vec::new();
        for seed in 0..SEEDS {
            let flags = format!("--columns x0,x1,x2 --cost x3 --budget 250 --seed {seed} --output out {more}");
            let report = sandbox.report(&format!("sample --input in.csv {flags}"));
            let cost = cost_of(&table, &report);
            assert!(cost <= 250.0 && cost > 150.0, "{more}: {cost}");
            assert_near(number(&report, "/design/cost"), cost, 1e-9);
            let lines = sandbox.read_csv("out/design.csv");
            let [weight, own] = ["dopt_weight", "x3"].map(|name| lines[0].iter().position(|own| own == name).unwrap());
            let value = |line: &Vec<String>, at: usize| line[at].parse::<f64>().unwrap();
            totals.push(lines[1..].iter().map(|line| value(line, weight) * value(line, own)).sum::<f64>());
        }
        let mean = totals.iter().sum::<f64>() / f64::from(SEEDS);
        let error = totals.iter().map(|total| (total - mean).powi(2)).sum::<f64>().sqrt() / f64::from(SEEDS);
        assert_near(mean, table.iter().map(|row| row[3]).sum(), 4.0 * error + 1e-6);
    }
}

#[test]
fn a_focus_takes_a_factor_or_a_spline_by_its_name_and_keeps_full_rank() {
    let lines = gaussian(200, 2, 3).into_iter().zip(["a", "b", "c"].into_iter().cycle());
    let text: String = lines.map(|(row, arm)| format!("{},{},{arm}\n", row[0], row[1])).collect();
    let sandbox = Sandbox::with(&format!("age,dose,arm\n{text}"));
    let flags = "--input in.csv --formula ~ns(age,2)+dose*arm --size 30";
    let cases = [
        ("arm", &["arm=b", "arm=c"][..]),
        ("ns(age,2)", &["ns(age,2)1", "ns(age,2)2"]),
        ("dose:arm=b", &["dose*arm=b"]),
    ];
    for (focus, terms) in cases {
        let report = sandbox.report(&format!("{flags} --focus {focus}"));
        let errors = &report["design"]["standard_errors"];
        let variance: f64 = terms.iter().map(|term| errors[term].as_f64().unwrap().powi(2)).sum();
        assert_near(number(&report, "/design/value"), 30.0 * variance, 1e-6);
        assert!(errors.as_object().unwrap().values().all(|error| error.as_f64().unwrap() < 1e3));
    }
    sandbox.run(&format!("{flags} --focus dos")).exits(2).says(&["no term", "\"dose\""]);
}

#[test]
fn a_cost_or_a_budget_that_will_not_do_is_refused_with_its_numbers() {
    for (cell, words) in [("", "is missing"), ("0", "is 0"), ("-2.5", "is -2.5")] {
        let sandbox = Sandbox::with(&format!("x,fee\n1,2\n5,3\n3,{cell}\n4,4\n"));
        sandbox.run("--input in.csv --cost fee --budget 9").exits(3).says(&["line 4", "fee", words]);
        assert_eq!(rows(&sandbox.report("--input in.csv --cost fee --budget 5 --where x!=3")), [0, 1]);
    }
    let sandbox = Sandbox::with("x,fee\n1,2\n1,2\n5,3\n4,4\n");
    sandbox.run("--input in.csv --cost fee --budget 4.5").exits(3).says(&["--budget 4.5", "costs 5"]);
    sandbox.run("--input in.csv --cost fee --budget 1").exits(3).says(&["--budget 1", "at least 2"]);
    sandbox.run("--input in.csv --budget 9").exits(2).says(&["--cost"]);
}

#[test]
fn a_quota_that_binds_nothing_costs_nothing() {
    let signs = |row: u32| (0..15).map(|bit| f64::from(row >> bit & 1) * 2.0 - 1.0).chain([0.0]).collect();
    let sandbox = Sandbox::with(&csv(&(0..1 << 15).map(signs).collect::<Table>()));
    let report = sandbox.report("--input in.csv --group x15 --per-group 16");
    // Only a Hadamard matrix has G = N·I.
    assert_near(number(&report, "/design/log_det"), 0.0, 1e-9);
}
