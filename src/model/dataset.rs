//! The input seen as rows of terms. They are made a batch at a time and never stored whole.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::binding::{self, Bindings};
use super::checks::too_few_rows;
use super::choose::{self, Choice, Ignored};
use super::columns::{Findings, InputColumns};
use super::components::Components;
use super::costs::Costs;
use super::filter::{FilterPlan, RowFilter, ShardRead};
use super::formula::{ForFit, Formula};
use super::glm::GlmWeights;
use super::groups::{Groups, QuotaTable};
use super::other_table::{Digest, OtherTable};
use super::plan::{Plan, UnseenLevels};
use super::row_values::require_one_a_row;
use super::scan::Stage;
use super::stats::{ScanStats, SkippedRows};
use super::variable::Variable;
use super::written::knots;
use super::written::polynomial::Recurrence;
use super::{coefficients, levels, trim};
use crate::design::is_wide;
use crate::design::rows::{Rows, hash_values};
use crate::expression::{self, Form, ModelFormula};
use crate::io::away::Duty;
use crate::io::batch::{Batch, batch_rows};
use crate::io::ids::Ids;
use crate::io::table::Sink;
use crate::io::{Block, Source, is_gap};
use crate::runtime::context::Context;
use crate::runtime::error::{Error, Result};
use crate::runtime::fingerprint::{Fingerprint, Scope};
use crate::runtime::options::{Options, Terms};
use crate::runtime::setting::{ID, PROXY, ROW_WEIGHT};
use crate::stored;

pub struct Dataset {
    pub source: Source,
    pub formula: Formula,
    pub plan: Plan,
    pub filter: RowFilter,
    /// The relative error with which each term was stored.
    pub rounding: Vec<f64>,
    pub ignored: Ignored,
    pub groups: Option<Arc<Groups>>,
    pub costs: Option<Costs>,
    pub measured: Option<Digest>,
    pub target: Option<Digest>,
    /// Whether the levels of the factors are known to have been found under the current settings.
    pub levels_are_certain: bool,
    pub(super) bindings: Bindings,
    pub(super) rows_read: AtomicU64,
}

/// Rows of terms that saved state holds, and the fingerprint that it was saved with.
pub struct HeldRows {
    pub rows: Rows,
    pub fingerprint: Fingerprint,
}

impl Dataset {
    /// Chooses the terms that the settings ask for.
    pub fn new(mut source: Source, context: &Context<'_>) -> Result<Self> {
        let Options { terms: options, design, .. } = context.options;
        require_one_a_row(options.row_weights.as_deref(), 0.0, ROW_WEIGHT, &source)?;
        let quotas = QuotaTable::read(choose::group_columns(options, &InputColumns::of(&source)), context)?;
        let named_labels = take_named_labels(&mut source, options.formula.as_ref(), quotas.as_ref(), context);
        index_rows(&mut source, context)?;
        let choose = |findings: &Findings| choose::choose(&source, context.options, findings, context.monitor);
        let Choice { mut formula, mut ignored, needs } = choose(&Findings::new())?;
        // Whatever can be refused is refused before the search for levels, which takes a read.
        formula.require_few_terms(&source.name)?;
        binding::require_even_lists(&source, &formula.variables)?;
        let factors: Vec<Variable> = formula.factors().cloned().collect();
        let mut sure_inputs = formula.inputs();
        sure_inputs
            .retain(|input| !factors.iter().zip(&needs).any(|(factor, need)| need.is_optional && factor == input));
        Bindings::find(&source, &sure_inputs)?;
        let sure_columns: Vec<String> = sure_inputs.into_iter().map(|input| input.column).collect();
        let mut filter = RowFilter::new(&source, &sure_columns, context)?;
        filter.named_labels = named_labels;

        let mut search = levels::search(&source, &factors, &needs, formula.group.first(), &filter, context)?;
        if !search.findings.is_empty() {
            Choice { formula, ignored, .. } = choose(&search.findings)?;
        }
        let measured = OtherTable::open(design.measured.as_ref(), "measured", &formula, context)?;
        let target = OtherTable::open(design.target.as_ref(), "target", &formula, context)?;
        search.fill_in(&mut formula, &source, &filter, measured.as_ref(), context)?;
        if let Some((family, path)) = options.glm.zip(options.coefficients.as_ref()) {
            formula.require_few_terms(&source.name)?;
            formula.glm =
                Some(GlmWeights { family, coefficients: coefficients::read(path, &formula, &source, context)? });
        }

        let data = Self::compile(source, formula, options, UnseenLevels::Refuse)?;
        // A narrow model is left to find out how many of its terms count. For a wide one that would take long.
        let terms = data.plan.terms.len();
        if is_wide(terms) && data.source.rows() < terms as u64 && !design.has_prior() {
            return Err(Error::input(&data.source.name, too_few_rows(data.source.rows(), terms)));
        }
        let rows_read = search.rows_read.into();
        let data = Self { filter, ignored, rows_read, levels_are_certain: search.is_certain, ..data };
        let data = data.trimmed(context)?.with_sides(&search.group_levels, quotas.as_ref(), context)?;
        let data = data.with_fitted_terms(context)?;
        let digest = |table: Option<OtherTable>| table.map(|table| table.digest(&data.formula, context)).transpose();
        let measured = digest(measured)?;
        let target = digest(target)?;
        if let Some(target) = target.as_ref().filter(|target| target.rank == 0) {
            return Err(Error::input(&target.name, "every term is 0 in every row, so there is nothing to predict"));
        }
        Ok(Self { measured, target, ..data })
    }

    /// Finds the principal components, or what the calls of a written formula take from the rows. Trimmed rows have no say.
    fn with_fitted_terms(mut self, context: &Context<'_>) -> Result<Self> {
        let options = &context.options.terms;
        if let Some(count) = options.components {
            self.formula.components = Some(Components::find(&self, count, context)?);
        } else if let Some(written) = &self.formula.written {
            self.formula.written = Some(knots::find(written, &self, context)?);
        } else {
            return Ok(self);
        }
        self.plan = Plan::compile(&self.formula, options, UnseenLevels::Refuse);
        Ok(self)
    }

    /// The same rows as a fit wants them, with a `proxy` column or its `values`.
    pub fn for_fit(mut self, proxy: Option<&str>, values: Option<Arc<[f64]>>, options: &Terms) -> Result<Self> {
        require_one_a_row(values.as_deref(), f64::MIN, PROXY, &self.source)?;
        let proxy = proxy.map(|name| InputColumns::of(&self.source).numbers_for(PROXY, name)).transpose()?;
        self.formula.for_fit = Some(ForFit { proxy, proxy_values: values });
        self.bindings = Bindings::find(&self.source, &self.formula.inputs())?;
        self.plan = Plan::compile(&self.formula, options, UnseenLevels::Refuse);
        Ok(self)
    }

    /// Makes the terms of a formula that was chosen for another table.
    pub fn with_formula(mut source: Source, formula: Formula, context: &Context<'_>) -> Result<Self> {
        let written = formula.written.as_ref().and_then(|written| ModelFormula::parse(&written.text).ok());
        take_named_labels(&mut source, written.as_ref(), None, context);
        binding::require_columns_of_run(&source, &formula.inputs())?;
        index_rows(&mut source, context)?;
        let data = Self::compile(source, formula, &context.options.terms, UnseenLevels::Allow)?;
        let filter = RowFilter::new(&data.source, &data.formula.columns(), context)?;
        Self { filter, ..data }.trimmed(context)
    }

    /// The terms of a worker's partition.
    #[cfg_attr(not(feature = "python"), allow(dead_code))]
    pub fn of_partition(source: Source, formula: Formula, filter: FilterPlan, context: &Context<'_>) -> Result<Self> {
        let filter = RowFilter::of_plan(filter, &source)?;
        Ok(Self { filter, ..Self::compile(source, formula, &context.options.terms, UnseenLevels::Refuse)? })
    }

    /// The answer of each worker that holds a partition, which counts as a read. A table without workers gives no answers.
    pub fn ask_workers<A: DeserializeOwned>(&self, duty: Duty, request: &impl Serialize) -> Result<Vec<A>> {
        let Some(away) = &self.source.away else { return Ok(Vec::new()) };
        self.rows_read.fetch_add(self.source.rows(), Ordering::Relaxed);
        away.ask(duty, request)
    }

    fn trimmed(mut self, context: &Context<'_>) -> Result<Self> {
        if let Some(share) = context.options.filter.trim {
            self.filter.trimmed = Some(trim::find(&self, share, context)?);
        }
        Ok(self)
    }

    pub(super) fn compile(
        source: Source,
        formula: Formula,
        options: &Terms,
        unseen_levels: UnseenLevels,
    ) -> Result<Self> {
        formula.require_few_terms(&source.name)?;
        let bindings = Bindings::find(&source, &formula.inputs())?;
        let plan = Plan::compile(&formula, options, unseen_levels);
        Ok(Self {
            source,
            formula,
            rounding: plan.rounding(&bindings),
            plan,
            filter: RowFilter::default(),
            ignored: Ignored::new(),
            groups: None,
            costs: None,
            measured: None,
            target: None,
            rows_read: 0.into(),
            levels_are_certain: true,
            bindings,
        })
    }

    /// The number of values in a row: its terms, then any cost and any group.
    pub fn width(&self) -> usize {
        self.plan.width
    }

    /// The statistics of no rows.
    pub fn blank_stats(&self, with_moments: bool) -> ScanStats {
        let mut stats = ScanStats::new(self.width(), with_moments);
        stats.usable_by_group = vec![0; self.groups.as_ref().map_or(0, |groups| groups.len())];
        stats
    }

    /// The input rows that this process has decoded for solving.
    pub fn rows_read(&self) -> u64 {
        self.rows_read.load(Ordering::Relaxed)
    }

    pub fn reset_counts(&self) {
        self.rows_read.store(0, Ordering::Relaxed);
        self.source.meter.reset();
    }

    pub fn term_name(&self, term: usize) -> &str {
        &self.plan.names[term]
    }

    /// All that saved state of this `scope` depends on, apart from the shards. The state must hold rows of these terms.
    pub fn fingerprint(&self, scope: Scope, context: &Context<'_>) -> Fingerprint {
        let mut terms = stored::as_setting(&stored::Formula::from(&self.formula));
        if let Some(components) = &self.formula.components {
            terms += &format!(" with components {:x}", components.hash());
        }
        if let Some(written) = &self.formula.written {
            let polynomials = written.recurrences().flat_map(Recurrence::numbers);
            let numbers = hash_values(polynomials.chain(written.knots().into_values().flatten()));
            terms += &format!(" written as {} with {numbers:x}", stored::as_setting(&self.plan.names));
            terms.extend(written.offsets().iter().map(|offset| offset.name.as_str()));
            for own in written.calculated.iter().filter(|own| own.calculation.has_typed_tests()) {
                terms += &own.calculation.scales_as_setting();
            }
        }
        let mut settings =
            Fingerprint::new(context.options, scope).with("terms", terms).with("ranks", context.communicator.size());
        if let Some(glm) = &self.formula.glm {
            settings = settings.with("coefficients", hash_values(glm.coefficients.iter().copied()));
        }
        if let Some(weights) = &self.formula.row_weights {
            settings = settings.with("row-weight", hash_values(weights.iter().copied()));
        }
        if let Some(groups) = &self.groups {
            let of_column = |variable| stored::as_setting(&stored::Variable::from(variable));
            let combinations = self.formula.combinations.iter().map(stored::as_setting);
            settings = settings
                .with("group", self.formula.group.iter().map(of_column).chain(combinations).collect::<String>());
            if scope >= Scope::Weights {
                settings = settings.with("quota", groups.quota_hash());
            }
        }
        for (name, table) in [("measured", &self.measured), ("target", &self.target)] {
            if let Some(table) = table.as_ref().filter(|_| scope >= Scope::Weights) {
                settings = settings.with(name, table.hash());
            }
        }
        self.filter.add_to(settings, &self.source)
    }

    /// Whether a used column has a few cells whose values depend on the decimal mark that is asked for.
    pub fn has_rare_ambiguous_cells(&self) -> bool {
        self.source.shards.iter().enumerate().any(|(at, shard)| {
            self.bindings.columns(at).into_iter().any(|column| shard.table.has_rare_ambiguous_cells(column))
        })
    }

    /// The most rows of a batch, and of a chunk of the candidate file.
    pub fn batch_rows(&self) -> usize {
        let has_many_spare_slots = self.formula.components.is_some() || self.formula.written.is_some();
        batch_rows(if has_many_spare_slots { self.plan.slots() } else { self.width() })
    }

    pub fn batch(&self) -> Batch {
        Batch::new(self.plan.slots() + self.filter.slots(), self.batch_rows())
    }

    /// The memory that one thread needs to read.
    pub fn reader_bytes(&self) -> u64 {
        let batch_bytes = Batch::bytes(self.plan.slots() + self.filter.slots(), self.batch_rows());
        let decoder_bytes =
            self.bindings.decoder_bytes(&self.source).saturating_add(self.filter.decoder_bytes(&self.source));
        decoder_bytes.saturating_add(batch_bytes)
    }

    /// Sends the usable rows of `block` through `batch`, with their terms in its first slots and
    /// their numbers in the whole input.
    pub fn read(&self, block: &Block, batch: &mut Batch, sink: Sink<'_>) -> Result<SkippedRows> {
        self.read_as_far_as(Stage::Terms, block, batch, sink)
    }

    pub fn read_as_far_as(
        &self,
        stage: Stage,
        block: &Block,
        batch: &mut Batch,
        sink: Sink<'_>,
    ) -> Result<SkippedRows> {
        self.count_as_read(block);
        self.decode(stage, block, batch, sink)
    }

    /// Says that `blocks` are to be read in this order, so that remote ones can be fetched meanwhile.
    pub fn will_read<'b>(&self, blocks: impl Iterator<Item = &'b Block>) {
        self.filter.will_read(&self.source, blocks, |shard| self.bindings.columns(shard));
    }

    pub(super) fn count_as_read(&self, block: &Block) {
        let parts = self.filter.parts_to_read(block.shard, block.rows.clone());
        self.rows_read.fetch_add(parts.iter().map(|part| part.end - part.start).sum(), Ordering::Relaxed);
    }

    /// A read that does not count as one for solving.
    pub(super) fn decode(&self, stage: Stage, block: &Block, batch: &mut Batch, sink: Sink<'_>) -> Result<SkippedRows> {
        let shard = &self.source.shards[block.shard];
        let bindings = self.bindings.in_shard(block.shard);
        let mut skipped = SkippedRows::default();
        let mut finish_batch = |batch: &mut Batch| {
            self.plan.run(stage, shard, bindings, batch, &mut skipped)?;
            for id in &mut batch.ids {
                *id += shard.first_row;
            }
            sink(batch)
        };
        let filtered = self.plan.with_picks(bindings, |picks| {
            let first_free_slot = self.plan.slots();
            let read = ShardRead { shard: block.shard, rows: block.rows.clone(), picks, first_free_slot };
            self.filter.read(&self.source, read, batch, &mut finish_batch)
        })?;
        Ok(SkippedRows { filtered, ..skipped })
    }
}

/// Reads the column that tells the rows apart, if the settings name one.
fn index_rows(source: &mut Source, context: &Context<'_>) -> Result<()> {
    if let Some(name) = &context.options.terms.id {
        let columns = InputColumns::of(source);
        let column = columns.spelling_of(name).ok_or_else(|| columns.unknown(name, ID))?;
        source.ids = Some(Ids::read(source, column, context)?);
    }
    Ok(())
}

/// Makes a label of each `NA` or the like that the user compares a column with, or gives a quota. Returns each column
/// in which that makes a difference, with its label.
fn take_named_labels(
    source: &mut Source,
    formula: Option<&ModelFormula>,
    quotas: Option<&QuotaTable>,
    context: &Context<'_>,
) -> Vec<(String, String)> {
    let filter = &context.options.filter;
    let mut named =
        filter.condition.as_ref().map_or(Vec::new(), |condition| expression::compared_texts(&condition.nodes));
    for predictor in formula.iter().flat_map(|formula| formula.predictors()) {
        if let Form::Calculation(nodes, _) = &predictor.form {
            named.extend(expression::compared_texts(nodes));
        }
    }
    named.extend(quotas.into_iter().flat_map(QuotaTable::labels));
    named.retain(|(_, label)| is_gap(label));
    let columns = InputColumns::of(source);
    let respell = |(column, label): (&str, &str)| Some((columns.spelling_of(column)?, label.to_owned()));
    let mut named: Vec<(String, String)> = named.into_iter().filter_map(respell).collect();
    named.retain(|(column, label)| source.take_as_label(column, label));
    named
}
