//! Seeded small problems against a search of every design.

use dopt_stream::{Criterion, Search};
use nalgebra::DMatrix;

use crate::common::*;

/// The criterion with its sign such that more is better.
fn merit(table: &Table, picks: &[usize], criterion: Criterion) -> f64 {
    let (all, picked) = (matrix(table), matrix(table).select_rows(picks));
    let information = picked.tr_mul(&picked) / picks.len() as f64;
    let Some(inverse) = information.clone().try_inverse().filter(|_| information.determinant() > 1e-9) else {
        return f64::NEG_INFINITY;
    };
    match criterion {
        Criterion::D => information.determinant().ln(),
        Criterion::A => -inverse.trace(),
        _ => -(inverse * all.tr_mul(&all)).trace() / table.len() as f64,
    }
}

fn optimum(
    table: &Table,
    picks: &mut Vec<usize>,
    from: usize,
    left: usize,
    distinct: bool,
    criterion: Criterion,
) -> f64 {
    let mut best = if left == 0 { merit(table, picks, criterion) } else { f64::NEG_INFINITY };
    for row in (from..table.len()).filter(|_| left > 0) {
        if !distinct || !picks.contains(&row) {
            picks.push(row);
            best = best.max(optimum(table, picks, row, left - 1, distinct, criterion));
            picks.pop();
        }
    }
    best
}

#[test]
fn bounds_hold_and_proofs_find_the_optimum() {
    let sandbox = Sandbox::new();
    for (seed, criterion) in
        (0..48).flat_map(|seed| [Criterion::D, Criterion::A, Criterion::I].map(|criterion| (seed, criterion)))
    {
        let (n, distinct, mut forced) = (2 + seed % 3, seed & 1 == 1, if seed & 2 == 2 { vec![0, 3] } else { vec![] });
        let (mut table, size) = (gaussian(13, n, seed as u64), n + seed / 4 % 3);
        if seed >= 36 {
            table.iter_mut().skip(4).flatten().for_each(|x| *x = x.round());
        }
        sandbox.write("forced.txt", "0\n3\n");
        let (include, free) = ((!forced.is_empty()).then(|| sandbox.path("forced.txt")), size - forced.len());
        let best = optimum(&table, &mut forced, 0, free, distinct, criterion);
        for (search, prove) in [(Search::Auto, false), (Search::First, false), (Search::First, true)] {
            let outcome = solve(&table, |settings| {
                (settings.size, settings.distinct, settings.criterion) = (Some(size), distinct, criterion);
                (settings.include, settings.search, settings.prove) = (include.clone(), search, prove);
            });
            let (design, sign) = (outcome.report.design.unwrap(), if criterion == Criterion::D { 1.0 } else { -1.0 });
            let (case, slack) =
                (format!("seed {seed}, {criterion:?}, {search:?}, prove {prove}"), 1e-8 * (1.0 + best.abs()));
            let picks: Vec<usize> = design.rows.iter().map(|&row| row as usize).collect();
            assert_near(sign * design.value, merit(&table, &picks, criterion), 100.0 * slack);
            assert!(picks.len() == size && forced.iter().all(|row| picks.contains(row)), "{case}");
            assert!(sign * design.bound.unwrap() >= best - slack, "{case}: the bound cuts off the optimum");
            assert!(design.proven_optimal || !prove, "{case}");
            assert!(sign * design.value > best - 1e4 * slack || (search == Search::First && !prove), "{case}");
        }
    }
}

#[test]
fn a_proof_from_a_poor_start_ends_at_the_design_of_the_search() {
    for (seed, size) in [(1, 8), (2, 8), (3, 11), (4, 12)] {
        let table = gaussian(20_000, 8, seed);
        let value = |search, prove| {
            let outcome = solve(&table[..60 * seed as usize], |settings| {
                (settings.size, settings.search, settings.prove) = (Some(size), search, prove)
            });
            outcome.report.design.unwrap()
        };
        let (proved, searched) = (value(Search::First, true), value(Search::Auto, false));
        assert!(proved.proven_optimal);
        assert_near(proved.value, searched.value, 1e-4);
    }
}

#[test]
fn a_local_optimum_keeps_the_guarantee_of_the_paper() {
    for (seed, size) in (0..10).zip([6, 7, 9, 12, 30].into_iter().cycle()) {
        let design =
            solve(&gaussian(400, 6, seed), |settings| (settings.size, settings.search) = (Some(size), Search::Best))
                .report
                .design;
        assert!(design.unwrap().efficiency.unwrap() >= (size - 5) as f64 / size as f64);
    }
}

#[test]
fn a_linear_change_of_columns_changes_neither_support_nor_efficiency() {
    for seed in 0..8 {
        let (table, change) = (
            gaussian(500, 5, seed),
            matrix(&gaussian(5, 5, 100 + seed)) * DMatrix::from_diagonal(&[1e-6, 1.0, 1e3, 7.0, 1e9].to_vec().into()),
        );
        let changed: Table = (matrix(&table) * &change).row_iter().map(|row| row.iter().copied().collect()).collect();
        let [before, after] = [&table, &changed].map(|table| solve(table, |settings| settings.search = Search::None));
        let support =
            |outcome: &dopt_stream::Outcome| outcome.weights.iter().map(|weight| weight.0).collect::<Vec<_>>();
        assert_eq!(support(&before), support(&after));
        assert_near(log_det(&after) - log_det(&before), 2.0 * change.determinant().abs().ln(), 1e-5);
        let [plain, other] = [&table, &changed].map(|table| {
            let sandbox = Sandbox::with(&csv(table));
            sandbox.write("rows.txt", "1\n2\n3\n5\n8\n13\n21\n");
            number(&sandbox.report("evaluate --input in.csv --design rows.txt"), "/design/efficiency")
        });
        assert_near(plain, other, 1e-6);
    }
}
