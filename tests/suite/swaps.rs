//! No swap with any row improves a design, as an exchange that shares no code with the program finds.

use dopt_stream::{Criterion, Outcome};
use nalgebra::DMatrix;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use crate::common::{Table, gaussian, matrix, solve};

/// Tables of about so many `rows`, with a column of ones.
fn families(rows: usize, seed: u64) -> [(&'static str, Table); 5] {
    let mut random = Pcg64::seed_from_u64(seed);
    let normal = gaussian(rows, 4, seed);
    let mut mapped = |value: &mut dyn FnMut(f64, &mut Pcg64) -> f64| -> Table {
        normal.iter().map(|row| [1.0].into_iter().chain(row.iter().map(|&x| value(x, &mut random))).collect()).collect()
    };
    let side = rows.isqrt();
    let on_grid = |at: usize| {
        let (a, b) = ((at / side) as f64, (at % side) as f64);
        vec![1.0, a, b, a * a, a * b, b * b]
    };
    [
        ("skewed", mapped(&mut |x, _| x.exp())),
        ("heavy-tailed", mapped(&mut |x, random| x / random.random_range(1e-4..1.0f64).sqrt())),
        ("zero-heavy", mapped(&mut |x, random| if random.random_bool(0.25) { 10.0 * x.exp() } else { 0.0 })),
        ("grid", (0..side * side).map(on_grid).collect()),
        ("copies", mapped(&mut |x, _| x.round().clamp(-1.0, 1.0))),
    ]
}

fn picks(outcome: &Outcome) -> Vec<usize> {
    outcome.report.design.as_ref().unwrap().rows.iter().map(|&row| row as usize).collect()
}

/// The largest relative gain of any swap, by the formula of Sherman and Morrison for one row after the other.
fn best_gain(table: &Table, picks: &[usize], criterion: Criterion, distinct: bool) -> f64 {
    let all = matrix(table);
    let n = all.ncols();
    let upper = all.select_rows(picks).qr().r();
    // In these coordinates, G is the identity.
    let to_unit = upper.solve_upper_triangular(&DMatrix::identity(n, n)).unwrap();
    let rows = &all * &to_unit;
    let loss = if criterion == Criterion::I { rows.tr_mul(&rows) } else { to_unit.tr_mul(&to_unit) };
    let images = &rows * &loss;
    let products = &rows * rows.select_rows(picks).transpose();
    let loss_products = &rows * images.select_rows(picks).transpose();
    let leverages: Vec<f64> = rows.row_iter().map(|row| row.norm_squared()).collect();
    let slopes: Vec<f64> = rows.row_iter().zip(images.row_iter()).map(|(row, image)| row.dot(&image)).collect();

    let mut best = f64::MIN;
    for entering in (0..table.len()).filter(|row| !distinct || !picks.contains(row)) {
        for (slot, &leaving) in picks.iter().enumerate() {
            let growth = 1.0 + leverages[entering];
            let along = products[(entering, slot)] / growth;
            let slack = 1.0 - leverages[leaving] + along * products[(entering, slot)];
            let slope =
                slopes[leaving] - 2.0 * along * loss_products[(entering, slot)] + along * along * slopes[entering];
            let fall = (slopes[entering] / growth - slope / slack) / loss.trace();
            if growth * slack > 1e-7 {
                best = best.max(if criterion == Criterion::D { growth * slack - 1.0 } else { fall });
            }
        }
    }
    best
}

#[track_caller]
fn assert_closed(name: &str, table: &Table, criterion: Criterion, size: usize, distinct: bool, effort: f64) -> Outcome {
    let outcome = solve(table, |settings| {
        settings.criterion = criterion;
        settings.size = Some(size);
        settings.distinct = distinct;
        settings.effort = effort;
    });
    let case = format!("{name}, {criterion}, N = {size}, distinct: {distinct}");
    let picks = picks(&outcome);
    assert!(picks.len() == size && (!distinct || picks.windows(2).all(|pair| pair[0] < pair[1])), "{case}");
    assert!(outcome.report.design.as_ref().unwrap().no_swap_improves, "{case}");
    let gain = best_gain(table, &picks, criterion, distinct);
    assert!(gain < 1e-7, "{case}: a swap gains {gain}");
    outcome
}

#[test]
fn no_swap_improves_a_design_on_any_family() {
    for (name, table) in families(12_000, 1) {
        for criterion in [Criterion::D, Criterion::A, Criterion::I] {
            for (times, distinct) in [1, 2, 5].into_iter().flat_map(|times| [(times, false), (times, true)]) {
                assert_closed(name, &table, criterion, times * table[0].len(), distinct, 0.02);
            }
        }
    }
}

#[test]
fn on_a_large_input_only_a_trace_or_more_effort_costs_another_read() {
    for (name, table) in families(300_000, 2).into_iter().take(3) {
        assert_closed(name, &table, Criterion::I, 5, false, 0.1);
        assert_closed(name, &table, Criterion::A, 10, true, 0.1);
        assert_closed(name, &table, Criterion::D, 5, false, 1.5);

        let plain = solve(&table, |_| ());
        let relaxed = solve(&table, |settings| settings.search = dopt_stream::Search::None);
        assert_eq!(plain.report.work.rows_read, relaxed.report.work.rows_read, "{name}");
        let is_shown = plain.report.design.as_ref().unwrap().no_swap_improves;
        assert!(!is_shown || best_gain(&table, &picks(&plain), Criterion::D, false) < 1e-7, "{name}");
    }
}

#[test]
fn no_swap_improves_a_design_of_many_terms_or_of_many_picks() {
    assert_closed("wide", &gaussian(1500, 210, 0), Criterion::D, 420, false, 1.0);
    assert_closed("many terms", &gaussian(1500, 70, 0), Criterion::A, 140, true, 0.1);
    for (name, table) in families(8000, 3) {
        assert_closed(name, &table, Criterion::D, 2500, true, 0.1);
        assert_closed(name, &table, Criterion::I, 1500, true, 0.1);
    }
}

#[test]
fn the_papers_own_searches_claim_nothing_of_other_rows() {
    let outcome = solve(&gaussian(500, 4, 0), |settings| settings.search = dopt_stream::Search::Best);
    assert!(!outcome.report.design.unwrap().no_swap_improves);
}

#[test]
fn restarts_find_a_design_of_ordinary_rows() {
    // The relaxation puts its weight on extreme rows, and so does every design that swaps lead to from there.
    let (_, table) = families(60_000, 4).into_iter().next().unwrap();
    let value_with = |search: dopt_stream::Search| {
        let outcome = solve(&table, |settings| (settings.criterion, settings.search) = (Criterion::I, search));
        outcome.report.design.unwrap().value
    };
    assert!(value_with(dopt_stream::Search::Auto) < 0.8 * value_with(dopt_stream::Search::Best));
}
