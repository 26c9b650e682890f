//! Each group gets a number of picks between its minimum and its maximum. This holds beside any [`Constraint`].

use std::sync::Arc;

use super::Constraint;
use crate::geometry::linalg;
use crate::geometry::quota::{Allotment, Quota};
use crate::geometry::rows::Rows;
use crate::geometry::simplex::{CappedSimplex, TOKEN_WEIGHT};
use crate::model::Groups;
use crate::runtime::setting::{DISTINCT, INCLUDE, SIZE};
use crate::runtime::words::{counted, grouped};

pub struct Quotas {
    pub groups: Arc<Groups>,
    /// The forced rows of each group.
    pub forced: Vec<f64>,
    /// What those leave of each quota.
    open: Vec<Quota>,
}

impl Quotas {
    pub fn new(groups: Arc<Groups>, forced: &Rows) -> Self {
        let forced = counts_by_group(forced, std::iter::repeat(1.0), groups.len());
        let open = groups.quotas.iter().zip(&forced).map(|(quota, &held)| quota.less(held)).collect();
        Self { groups, forced, open }
    }

    /// The fewest rows of a design, the forced ones included.
    pub fn least_size(&self) -> usize {
        self.open.iter().zip(&self.forced).map(|(quota, forced)| (quota.least + forced) as usize).sum()
    }

    /// The groups that need a pick beside the forced ones.
    pub fn groups_to_serve(&self) -> usize {
        self.open.iter().filter(|quota| quota.least > 0.0).count()
    }

    /// What each group may get of so many `free` picks.
    pub fn of_picks(&self, free: usize) -> Vec<Quota> {
        Allotment::new(&self.open, free as f64).tightened()
    }

    /// `ungrouped`, which stands for so many `free` picks of a design of `size`, with these quotas.
    pub fn restrict(&self, ungrouped: &CappedSimplex, free: usize, size: usize) -> CappedSimplex {
        let mut feasible = ungrouped.clone();
        let mut quotas = self.of_picks(free);
        for Quota { least, most } in &mut quotas {
            if *most == 0.0 {
                (*least, *most) = (TOKEN_WEIGHT, TOKEN_WEIGHT);
                feasible.total += TOKEN_WEIGHT;
            } else {
                (*least, *most) = (*least / size as f64, *most / size as f64);
            }
        }
        feasible.with_quotas(quotas)
    }

    /// Why no design of `size` can meet the quotas, whatever the rows.
    pub fn conflict(&self, size: usize) -> Option<String> {
        let Groups { quotas, asked_by, .. } = &*self.groups;
        if let Some(group) = (0..quotas.len()).find(|&group| self.open[group].most < 0.0) {
            let held = counted(self.forced[group] as u64, "row");
            let name = self.groups.name(group);
            return Some(format!("{INCLUDE} has {held} of {name}, and {asked_by} allows only {}", quotas[group].most));
        }
        let asked = SIZE.set_to(size);
        let groups = counted(quotas.len() as u64, "group");
        let column = &self.groups.column;
        let most: f64 = quotas.iter().map(|quota| quota.most).sum();
        let least = self.least_size();
        if size < least {
            let is_raised = quotas.iter().map(|quota| quota.least).sum::<f64>() < least as f64;
            let with_forced = if is_raised { format!(" with the rows of {INCLUDE}") } else { String::new() };
            let needed = format!("needs {}{with_forced}", counted(least as u64, "row"));
            return Some(format!("{asked_by} {needed} from the {groups} of {column}, more than {asked}"));
        }
        let allowed = counted(most as u64, "row");
        (size as f64 > most).then(|| {
            format!("{asked_by} allows only {allowed} from the {groups} of {column}, and the design needs {size}")
        })
    }

    /// Why a design of `size` cannot be had from so many `rows` of each group, which messages call a `kind` of row.
    pub fn shortage(&self, rows: &[u64], kind: &str, size: usize, constraint: &dyn Constraint) -> Option<String> {
        let Groups { quotas, asked_by, .. } = &*self.groups;
        let reason = if constraint.allows_repeats() {
            String::new()
        } else {
            format!(", since no row is picked twice with {DISTINCT} or in a sample")
        };
        let most_picks = |group: usize| if rows[group] == 0 { 0.0 } else { constraint.most_picks(rows[group] as f64) };
        let mut short = (0..quotas.len()).filter(|&group| most_picks(group) < quotas[group].least);
        if let Some(group) = short.next() {
            let others = match short.count() {
                0 => String::new(),
                count => format!("; {} more cannot meet theirs either", grouped(count as u64)),
            };
            let has = format!("{} has only {}", self.groups.name(group), counted(rows[group], kind));
            let reason = if rows[group] == 0 { "" } else { &reason };
            return Some(format!(
                "{has}, too few for the {} that {asked_by} asks of it{reason}{others}",
                quotas[group].least
            ));
        }
        let most: f64 = (0..quotas.len()).map(|group| most_picks(group).min(quotas[group].most)).sum();
        (most < size as f64).then(|| {
            let within = format!("has only {} within the maximums of {asked_by}", counted(most as u64, kind));
            format!("{within}, and the design needs {size}{reason}")
        })
    }

    /// How a design that picks each of `rows` so many `times` breaks a quota, if it does.
    pub fn breach(&self, rows: &Rows, times: impl Iterator<Item = f64>) -> Option<String> {
        let Groups { quotas, asked_by, .. } = &*self.groups;
        let counts = counts_by_group(rows, times, quotas.len());
        let group =
            (0..quotas.len()).find(|&group| !(quotas[group].least..=quotas[group].most).contains(&counts[group]))?;
        let Quota { least, most } = quotas[group];
        let asked = if counts[group] < least { format!("needs {least}") } else { format!("allows only {most}") };
        Some(format!(
            "has {} of {}, and {asked_by} {asked}",
            counted(counts[group] as u64, "row"),
            self.groups.name(group)
        ))
    }

    /// The groups' `thresholds` as they are likely to end, if so many rows of each have been `seen`.
    ///
    /// In a sorted input, little is known of a group until its blocks are read. Its own threshold would then keep
    /// nearly all its rows, so it borrows that of the others. `fallback` is for when none has any.
    pub fn foretell(&self, thresholds: &[f64], seen: &[u64], fallback: f64) -> Vec<f64> {
        /// A group is known if it has at least this share of the rows that a shuffled input would have shown.
        const KNOWN_SHARE: f64 = 0.25;
        /// Small groups, which together have no more than this share of the rows, may as well be kept whole.
        const SMALL_SHARE: f64 = 0.02;
        let rows = &self.groups.rows;
        let all_rows = rows.iter().sum::<u64>() as f64;
        let share_seen = seen.iter().sum::<u64>() as f64 / all_rows;
        let is_known = |group: usize| {
            thresholds[group] > 0.0 && seen[group] as f64 >= KNOWN_SHARE * share_seen * rows[group] as f64
        };
        let is_small = |group: usize| (rows[group] * rows.len() as u64) as f64 <= SMALL_SHARE * all_rows;
        let known: Vec<f64> = (0..rows.len()).filter(|&group| is_known(group)).map(|group| thresholds[group]).collect();
        let usual = if known.is_empty() { fallback } else { linalg::median(known) };
        let foretold = |group: usize| {
            if is_known(group) || is_small(group) { thresholds[group] } else { thresholds[group].max(usual) }
        };
        (0..rows.len()).map(foretold).collect()
    }
}

/// The sum of `counts` over the `rows` of each of so many `groups`.
pub fn counts_by_group(rows: &Rows, counts: impl Iterator<Item = f64>, groups: usize) -> Vec<f64> {
    let mut sums = vec![0.0; groups];
    for (group, count) in rows.groups().into_iter().zip(counts) {
        sums[group] += count;
    }
    sums
}
