//! Each group gets a number of picks between its minimum and its maximum. This holds beside any [`Constraint`].

use std::sync::Arc;

use super::constraints::Constraint;
use crate::design::quota::{Allotment, Quota, sums_by_group};
use crate::design::rows::Rows;
use crate::design::sides::SideColumns;
use crate::model::Groups;
use crate::runtime::setting::{INCLUDE, REPEATS, SIZE};
use crate::runtime::words::{counted, grouped};

pub struct Quotas {
    pub groups: Arc<Groups>,
    /// The forced rows of each group.
    pub forced: Vec<f64>,
    /// What the forced rows leave of each quota.
    open: Vec<Quota>,
    /// The fewest rows of a design, the forced ones included.
    pub least_size: usize,
    /// The groups that need a pick beside the forced ones.
    pub groups_to_serve: usize,
}

impl Quotas {
    pub fn new(groups: Arc<Groups>, sides: &SideColumns, forced_rows: &Rows) -> Self {
        let forced = sums_by_group(groups.len(), forced_rows.iter().map(|row| (sides.of(row).group, 1.0)));
        let open: Vec<Quota> = groups.quotas.iter().zip(&forced).map(|(quota, &held)| quota.less(held)).collect();
        let least_size = forced_rows.len() + open.iter().map(|quota| quota.least as usize).sum::<usize>();
        let groups_to_serve = open.iter().filter(|quota| quota.least > 0.0).count();
        Self { groups, forced, open, least_size, groups_to_serve }
    }

    /// What each group may get of so many `free` picks.
    pub fn of_picks(&self, free: usize) -> Vec<Quota> {
        Allotment::new(&self.open, free as f64).tightened()
    }

    /// Why no design of from `needed` to `size` rows can meet the quotas, whatever the rows.
    pub fn conflict(&self, size: usize, needed: usize) -> Option<String> {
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
        let least = self.least_size;
        if size < least {
            let is_raised = quotas.iter().map(|quota| quota.least).sum::<f64>() < least as f64;
            let with_forced = if is_raised { format!(" with the rows of {INCLUDE}") } else { String::new() };
            let needed = format!("needs {}{with_forced}", counted(least as u64, "row"));
            return Some(format!("{asked_by} {needed} from the {groups} of {column}, more than {asked}"));
        }
        let allowed = counted(most as u64, "row");
        (needed as f64 > most).then(|| {
            format!("{asked_by} allows only {allowed} from the {groups} of {column}, and the design needs {size}")
        })
    }

    /// Why a design of `size` cannot be had from so many `rows` of each group, which messages call a `kind` of row.
    pub fn shortage(&self, rows: &[u64], kind: &str, size: usize, constraint: Constraint) -> Option<String> {
        let Groups { quotas, asked_by, .. } = &*self.groups;
        let reason = if constraint.allows_repeats() {
            String::new()
        } else {
            format!(", since only a design with {REPEATS} picks a row twice")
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
    pub fn breach(&self, rows: &Rows, sides: &SideColumns, times: impl Iterator<Item = f64>) -> Option<String> {
        let Groups { quotas, asked_by, .. } = &*self.groups;
        let counts = sums_by_group(quotas.len(), sides.groups_of(rows).into_iter().zip(times));
        let is_breached = |&group: &usize| counts[group] < quotas[group].least || counts[group] > quotas[group].most;
        let group = (0..quotas.len()).find(is_breached)?;
        let Quota { least, most } = quotas[group];
        let held = counted(counts[group] as u64, "row");
        let asked = if counts[group] < least { format!("needs {least}") } else { format!("allows only {most}") };
        Some(format!("has {held} of {}, and {asked_by} {asked}", self.groups.name(group)))
    }
}
