//! Which rows the limits let take each slot, in a form that is tested for many rows at once.

use crate::design::feasible::Slack;

/// The lists are padded to a multiple of this, so that any run of rows can be taken whole.
const PADDING: usize = 192;
/// A cost in single precision is too high only if it is so by this factor. The swap that is made is tested exactly.
const COST_MARGIN: f64 = 1.0 + 1e-6;

pub struct Admission {
    /// What a swap's rise of φ is lowered by for each unit that it spends.
    pub per_cost: f32,
    /// For each row: its group, whether that has room, and its cost.
    groups: Vec<u32>,
    rooms: Vec<u32>,
    costs: Vec<f32>,
    holders: Vec<Holder>,
}

/// What the row in one slot means for a row that would take its place.
#[derive(Clone, Copy)]
struct Holder {
    group: u32,
    has_surplus: u32,
    cost: f32,
    most_cost: f32,
}

impl Admission {
    /// For the `rows` that might enter the design in `slots`, which has this `slack`. `None` if there are no limits.
    pub fn new(slack: &Slack, rows: impl Iterator<Item = usize>, slots: &[usize], per_cost: f64) -> Option<Self> {
        if !slack.has_limits() {
            return None;
        }
        let (mut groups, mut costs): (Vec<u32>, Vec<f32>) =
            rows.map(|row| slack.side(row)).map(|side| (side.group as u32, side.cost as f32)).unzip();
        groups.resize(groups.len().next_multiple_of(PADDING), 0);
        costs.resize(groups.len(), 0.0);
        let mut admission = Self { per_cost: per_cost as f32, groups, rooms: Vec::new(), costs, holders: Vec::new() };
        admission.follow(slack, slots);
        Some(admission)
    }

    /// Takes in the `slack` and the `slots` after a swap.
    pub fn follow(&mut self, slack: &Slack, slots: &[usize]) {
        self.rooms.clear();
        self.rooms.extend(self.groups.iter().map(|&group| u32::from(slack.room[group as usize] > 0.0)));
        self.holders.clear();
        self.holders.extend(slots.iter().map(|&row| slack.side(row)).map(|side| Holder {
            group: side.group as u32,
            has_surplus: u32::from(slack.surplus[side.group] > 0.0),
            cost: side.cost as f32,
            most_cost: ((side.cost + slack.unspent) * COST_MARGIN) as f32,
        }));
    }

    /// Charges the `scores` of swapping `slot` for the rows from `first` on, in which a rise of φ by 1 is `unit`.
    /// Those that are not allowed, or not above `least`, become the lowest number.
    #[inline(always)]
    pub fn judge<const N: usize>(&self, slot: usize, first: usize, [unit, least]: [f32; 2], scores: &mut [f32; N]) {
        let holder = self.holders[slot];
        let charge = unit * self.per_cost;
        let (groups, rooms, costs) = (&self.groups[first..][..N], &self.rooms[first..][..N], &self.costs[first..][..N]);
        for at in 0..N {
            let fits_quotas = (groups[at] == holder.group) | (rooms[at] & holder.has_surplus != 0);
            let is_allowed = fits_quotas & (costs[at] <= holder.most_cost) & (scores[at] > least);
            scores[at] = if is_allowed { scores[at] - charge * (costs[at] - holder.cost) } else { f32::MIN };
        }
    }
}
