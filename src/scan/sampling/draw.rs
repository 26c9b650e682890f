//! Draws a sample from the pool of a survey: the certain rows, then rows that span, then the rest.

use rand_pcg::Pcg64;

use super::Drawn;
use super::survey::Survey;
use crate::design::linalg;
use crate::design::sampling::chances::{Chances, EarlierRound, Rounds, scaled_to_total};
use crate::design::sampling::pivotal;
use crate::design::sampling::spanning::Complement;
use crate::design::sampling::tree::Tree;
use crate::runtime::error::Result;
use crate::scan::problem::Setup;

/// While picks are left after the spanning rows, each row keeps at least this share of its chance for them.
const LEAST_LATER_SHARE: f64 = 1e-3;

pub fn from_survey(
    setup: Setup<'_>,
    survey: &Survey,
    earlier: &EarlierRound,
    random: &mut Pcg64,
) -> Result<Vec<Drawn>> {
    let problem = setup.problem;
    let picks = problem.free(0);
    let rounds = Rounds::new(&survey.pool, earlier);
    let chances = rounds.fit(rounds.plan((picks + earlier.sampled_rows()) as f64), picks as f64);
    let mut certain: Vec<usize> = (0..survey.rows.len()).filter(|&row| chances.of_rows[row] >= 1.0).collect();
    let mut complement = complement_of(setup, survey, &certain);
    if certain.len() + complement.rank() > picks {
        // The forced rows lack so much of the rank that the few picks must go to that first.
        certain.clear();
        complement = complement_of(setup, survey, &certain);
    }
    let left = picks.checked_sub(certain.len() + complement.rank()).ok_or_else(|| problem.singular())?;
    let spanning = complement.draw(random).ok_or_else(|| problem.singular())?;

    // A row that is due the chance π, and had h of it among the spanning rows, is due r = (π − h)/(1 − h) if it was
    // not drawn then.
    let mut later = vec![0.0; survey.rows.len()];
    let mut in_all = complement.chances;
    for ((later, in_all), &due) in later.iter_mut().zip(&mut in_all).zip(&chances.of_rows) {
        if left > 0 && *in_all < 1.0 {
            *later = ((due - *in_all) / (1.0 - *in_all)).max(LEAST_LATER_SHARE * due);
            *in_all += (1.0 - *in_all) * *later;
        }
    }
    for &row in &certain {
        in_all[row] = 1.0;
    }
    let mut drawn = forced_rows(setup, &chances);
    let weight_of = |row: usize| chances.weight_shares[row] / in_all[row];
    for &row in certain.iter().chain(&spanning) {
        drawn.push(Drawn { id: survey.rows.ids[row], weight: weight_of(row) });
        later[row] = 0.0;
    }

    // What the other rows are due sums to the picks that are left only on average. Scaling it changes their weights
    // in step, and the caps keep those from falling below 1.
    let caps: Vec<f64> = (0..later.len())
        .map(|row| if later[row] > 0.0 { (later[row] * weight_of(row)).min(1.0) } else { 0.0 })
        .collect();
    let scaled = scaled_to_total(&later, &caps, left as f64);
    let mut order = linalg::support(&scaled);
    Tree::fit(&survey.whitened, &scaled, &mut order, setup.context.memory.threads)?;
    for row in pivotal::draw(&order, &scaled, left, random) {
        drawn.push(Drawn { id: survey.rows.ids[row], weight: weight_of(row) * later[row] / scaled[row] });
    }
    Ok(drawn)
}

pub fn forced_rows(setup: Setup<'_>, chances: &Chances) -> Vec<Drawn> {
    setup.problem.forced.ids.iter().zip(&chances.forced_weights).map(|(&id, &weight)| Drawn { id, weight }).collect()
}

/// The directions that the forced rows, the prior and the `certain` ones of the pool lack.
fn complement_of<'a>(setup: Setup<'_>, survey: &'a Survey, certain: &[usize]) -> Complement<'a> {
    let fixed = survey.whitened_fixed_rows(setup.problem);
    let all_certain = linalg::stacked(&fixed, &survey.whitened.select_rows(certain));
    let mut shares: Vec<f64> =
        survey.pool.chances.iter().map(|chance| 1.0 / (survey.stats.usable as f64 * chance)).collect();
    for &row in certain {
        shares[row] = 0.0;
    }
    Complement::of(&all_certain, &survey.whitened, &shares)
}
