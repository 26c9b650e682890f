//! Multiplies a formula out into a list of interactions, by R's rules.

use std::collections::{BTreeMap, HashSet};

use super::Fault;
use super::calls::Form;
use super::formula::{DOT, ModelFormula, Operator, Predictor, Rules, Tree};

/// The most interactions of any part of a formula. It is well above the limit on terms, since some may be removed.
const MAX_INTERACTIONS: usize = 10_000;
/// The most steps of a whole expansion, which keeps a refusal quick.
const MAX_STEPS: usize = 20_000_000;

/// The columns that `.` stands for, those of each list or struct that is named as a whole, and the column that a name
/// in another case stands for.
pub type Abbreviations = BTreeMap<String, Vec<String>>;

/// The positions of some predictors, ascending. A main effect has one.
type Interaction = Vec<usize>;

#[derive(Default)]
pub struct Expansion {
    /// In the order in which they are first written. Those that were removed are in no interaction.
    pub predictors: Vec<Predictor>,
    /// Main effects first, then pairs, and so on.
    pub interactions: Vec<Interaction>,
    /// Each predictor that was multiplied by itself, as in `x^2` or `x:x`, which by R's rules adds no term.
    pub lost_powers: Vec<LostPower>,
    pub rules: Rules,
}

pub struct LostPower {
    pub predictor: usize,
    pub exponent: usize,
    /// Where it stands in the text.
    pub at: usize,
}

impl ModelFormula {
    pub fn expand(&self, abbreviations: &Abbreviations) -> Result<Expansion, Fault> {
        let expansion = Expansion { rules: self.rules, ..Expansion::default() };
        let mut expander = Expander { abbreviations, expansion, is_at_dot: false, steps: 0, at: 0 };
        let mut interactions = expander.expand(&self.right_side)?;
        interactions.sort_by_key(Vec::len);
        Ok(Expansion { interactions, ..expander.expansion })
    }
}

impl Expansion {
    /// Whether an earlier interaction holds all of the `at`-th but for `predictor`. If that is a factor, the sum of its
    /// levels then adds nothing, and the first is left out.
    pub fn has_margin(&self, at: usize, predictor: usize) -> bool {
        let others = || self.interactions[at].iter().filter(|&&other| other != predictor);
        let holds_them = |earlier: &Interaction| others().all(|other| earlier.binary_search(other).is_ok());
        others().next().is_none() || self.interactions[..at].iter().any(holds_them)
    }
}

struct Expander<'a> {
    abbreviations: &'a Abbreviations,
    /// Its interactions are filled in last.
    expansion: Expansion,
    /// Whether the last predictor was the dot.
    is_at_dot: bool,
    steps: usize,
    /// Where the last predictor stood.
    at: usize,
}

impl Expander<'_> {
    fn expand(&mut self, tree: &Tree) -> Result<Vec<Interaction>, Fault> {
        match tree {
            Tree::Predictor(predictor) => self.main_effects(predictor),
            Tree::Chain(steps) => {
                let mut left = Vec::new();
                for (operator, operand) in steps {
                    let right = self.expand(operand)?;
                    if matches!(operator, Operator::Interact | Operator::Cross) {
                        self.note_lost_power(&left, &right, 2);
                    }
                    left = self.apply(*operator, &left, &right)?;
                }
                Ok(left)
            }
            Tree::Power(base, exponent) => {
                let base = self.expand(base)?;
                if *exponent > 1 {
                    self.note_lost_power(&base, &base, *exponent);
                }
                let mut power = base.clone();
                // No interaction can be made of more parts than the base has.
                for _ in 1..base.len().min(*exponent) {
                    power = self.distinct(products(&base, &power))?;
                }
                Ok(power)
            }
        }
    }

    /// Sums may well share a predictor, as in `(a + b):(a + c)`. Two single terms do so only by mistake.
    fn note_lost_power(&mut self, left: &[Interaction], right: &[Interaction], exponent: usize) {
        if let ([left], [right], false) = (left, right, self.is_at_dot) {
            let shared = left.iter().filter(|predictor| right.contains(predictor));
            self.expansion.lost_powers.extend(shared.map(|&predictor| LostPower { predictor, exponent, at: self.at }));
        }
    }

    fn main_effects(&mut self, predictor: &Predictor) -> Result<Vec<Interaction>, Fault> {
        self.is_at_dot = predictor.name == DOT;
        self.at = predictor.at;
        let members = self.abbreviations.get(&predictor.name).filter(|_| matches!(predictor.form, Form::Column));
        let Some(members) = members else { return Ok(vec![vec![self.position_of(predictor.clone())?]]) };
        let member = |name: &String| Predictor { name: name.clone(), ..predictor.clone() };
        members.iter().map(|name| Ok(vec![self.position_of(member(name))?])).collect()
    }

    fn position_of(&mut self, predictor: Predictor) -> Result<usize, Fault> {
        let predictors = &mut self.expansion.predictors;
        let position = predictors.iter().position(|known| known.is_same_as(&predictor)).unwrap_or(predictors.len());
        if position == predictors.len() {
            predictors.push(predictor);
        }
        self.spend(position).map(|()| position)
    }

    fn apply(
        &mut self,
        operator: Operator,
        left: &[Interaction],
        right: &[Interaction],
    ) -> Result<Vec<Interaction>, Fault> {
        let kept = left.iter().cloned();
        match operator {
            Operator::Add => self.distinct(kept.chain(right.iter().cloned())),
            Operator::Remove => {
                let removed: HashSet<&Interaction> = right.iter().collect();
                self.distinct(kept.filter(|interaction| !removed.contains(interaction)))
            }
            Operator::Interact => self.distinct(products(left, right)),
            Operator::Cross => self.distinct(kept.chain(right.iter().cloned()).chain(products(left, right))),
            Operator::Nest => self.distinct(kept.chain(products(&[union(left)], right))),
            Operator::Within => self.distinct(products(left, &[union(right)])),
        }
    }

    /// Each of `interactions` where it first occurs.
    fn distinct(&mut self, interactions: impl Iterator<Item = Interaction>) -> Result<Vec<Interaction>, Fault> {
        let mut seen = HashSet::new();
        let mut distinct = Vec::new();
        for interaction in interactions {
            self.spend(interaction.len())?;
            if seen.insert(interaction.clone()) {
                distinct.push(interaction);
            }
            if distinct.len() > MAX_INTERACTIONS {
                return Err(self.too_many());
            }
        }
        Ok(distinct)
    }

    fn spend(&mut self, steps: usize) -> Result<(), Fault> {
        self.steps += steps;
        if self.steps > MAX_STEPS { Err(self.too_many()) } else { Ok(()) }
    }

    fn too_many(&self) -> Fault {
        Fault::new(self.at, "multiplies out to far more terms than the limit")
    }
}

fn products<'a>(left: &'a [Interaction], right: &'a [Interaction]) -> impl Iterator<Item = Interaction> + 'a {
    left.iter().flat_map(move |first| right.iter().map(move |second| union([first, second])))
}

fn union<'a>(interactions: impl IntoIterator<Item = &'a Interaction>) -> Interaction {
    let mut predictors: Interaction = interactions.into_iter().flatten().copied().collect();
    predictors.sort_unstable();
    predictors.dedup();
    predictors
}
