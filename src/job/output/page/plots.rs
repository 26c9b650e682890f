//! The one kind of plot that the page has: layers of marks on two axes, as inline SVG.

use std::ops::Range;

use maud::{Markup, PreEscaped, html};
use plotters::coord::types::RangedCoordf64;
use plotters::prelude::*;

use super::shorten;

pub const ACCENT: RGBColor = RGBColor(0xC8, 0x3E, 0x12);
pub const MAIN: RGBColor = RGBColor(0x1F, 0x64, 0xB0);
pub const MUTED: RGBColor = RGBColor(0x8A, 0x96, 0xA4);
const GRID_LINES: RGBColor = RGBColor(0xE7, 0xEB, 0xF0);

/// In pixels, as are all sizes of the layout.
const WIDTH: u32 = 440;
const MAX_NAME_CHARS: usize = 18;
/// An axis is this many times as long as the span of its values, so that no mark lies on the edge.
const PADDING: f64 = 1.08;
/// Plotters' search for tick marks never ends if an axis is nearly as short or as long as a double can be.
const DRAWABLE_LENGTHS: Range<f64> = 1e-100..1e100;

type Chart<'a, 'svg> = ChartContext<'a, SVGBackend<'svg>, Cartesian2d<RangedCoordf64, RangedCoordf64>>;

/// How the points of a layer are drawn.
pub enum Mark {
    /// A line through the points, in their order.
    Line,
    /// The same, but the axes make no room for it. Only what is then in view is drawn.
    Backdrop,
    /// Dots of this radius and this opacity.
    Dots(u32, f64),
    /// Bars of this width, which rise from zero and have their top left corner at the point.
    Bars(f64),
}

pub struct Layer {
    pub mark: Mark,
    pub color: RGBColor,
    /// Each is (x, y).
    pub points: Vec<(f64, f64)>,
}

pub struct Axis<'a> {
    title: String,
    scale: Scale<'a>,
}

/// What the positions on an axis stand for.
enum Scale<'a> {
    Linear,
    Integer,
    Logarithmic,
    Categories(&'a [String]),
}

impl<'a> Axis<'a> {
    /// An axis of real numbers.
    pub fn plain(title: &str) -> Self {
        Self { title: title.to_owned(), scale: Scale::Linear }
    }

    /// An axis that has labels only at whole numbers.
    pub fn whole(title: &str) -> Self {
        Self { title: title.to_owned(), scale: Scale::Integer }
    }

    /// An axis for values that are given as their logarithm to base 10.
    pub fn logarithmic(title: &str) -> Self {
        Self { title: title.to_owned(), scale: Scale::Logarithmic }
    }

    /// A vertical axis with a name at each whole number. The last name is at 0, so the first is at the top.
    pub fn named(names: &'a [String]) -> Self {
        Self { title: String::new(), scale: Scale::Categories(names) }
    }

    /// The label of the tick mark at `position` in `range`. It may be empty.
    fn label(&self, position: f64, range: &Range<f64>) -> String {
        // Plotters adds up its steps, and so can miss 0 by a rounding error.
        let position = if position.abs() < 1e-9 * (range.end - range.start) { 0.0 } else { position };
        let is_whole = position.fract() == 0.0;
        match self.scale {
            Scale::Linear => linear_label(position),
            Scale::Logarithmic => logarithmic_label(position),
            Scale::Integer if is_whole => format!("{position:.0}"),
            Scale::Categories(names) if is_whole && position >= 0.0 => {
                let name = names.iter().rev().nth(position as usize);
                name.map_or(String::new(), |name| shorten(name, MAX_NAME_CHARS))
            }
            Scale::Integer | Scale::Categories(_) => String::new(),
        }
    }

    /// The range that shows all `values`. `None` if it cannot be drawn.
    fn range(&self, values: impl Iterator<Item = f64>) -> Option<Range<f64>> {
        // The least spans make room for tick marks at whole numbers, which alone get labels on those scales.
        let range = match self.scale {
            Scale::Linear => padded_range(values, 0.0),
            Scale::Integer => padded_range(values, 1.0),
            Scale::Logarithmic => padded_range(values, 2.0),
            Scale::Categories(names) => -0.6..names.len() as f64 - 0.4,
        };
        DRAWABLE_LENGTHS.contains(&(range.end - range.start)).then_some(range)
    }
}

/// Ticks are sums of steps, so they are rounded to hide noise in their last digits.
fn linear_label(position: f64) -> String {
    let magnitude = position.abs();
    if magnitude >= 1e6 || (magnitude < 1e-3 && magnitude > 0.0) {
        let to_four_digits = format!("{position:.3e}").parse().unwrap_or(position);
        return format!("{to_four_digits:e}");
    }
    let to_six_decimals = (position * 1e6).round() / 1e6;
    // Adding zero turns −0 into 0.
    (to_six_decimals + 0.0).to_string()
}

/// Only whole powers of 10 get a label.
fn logarithmic_label(logarithm: f64) -> String {
    let power = logarithm.round();
    if (logarithm - power).abs() > 1e-6 {
        String::new()
    } else if (-2.0..=4.0).contains(&power) {
        10f64.powi(power as i32).to_string()
    } else {
        format!("1e{power}")
    }
}

fn padded_range(values: impl Iterator<Item = f64>, min_span: f64) -> Range<f64> {
    let mut low = f64::INFINITY;
    let mut high = f64::NEG_INFINITY;
    for value in values {
        low = low.min(value);
        high = high.max(value);
    }
    // Values that are all equal, or nearly so, still need an axis of some length.
    let spread = if high == low { 1.0 } else { high - low };
    let span = spread.max(min_span).max(1e-6 * high.abs());
    let start = (low + high - PADDING * span) / 2.0;
    let end = (low + high + PADDING * span) / 2.0;
    start..end
}

/// The sizes that depend on the vertical axis. One with names needs a line for each, and room to their left.
struct Layout {
    height: u32,
    y_label_width: u32,
    max_y_labels: usize,
}

impl Layout {
    fn new(y: &Axis<'_>) -> Self {
        match y.scale {
            Scale::Categories(names) => {
                Self { height: 70 + 17 * names.len() as u32, y_label_width: 135, max_y_labels: names.len() + 1 }
            }
            _ => Self { height: 290, y_label_width: 72, max_y_labels: 7 },
        }
    }
}

/// A figure whose caption is its `title` in bold, and then `more`. `None` if there is nothing to draw.
pub fn figure((title, more): (&str, &str), x: &Axis<'_>, y: &Axis<'_>, mut layers: Vec<Layer>) -> Option<Markup> {
    for layer in &mut layers {
        layer.points.retain(|(x, y)| x.is_finite() && y.is_finite());
    }
    let mut svg = String::new();
    draw(&mut svg, x, y, &layers)?;
    // SVG within HTML needs no namespace, and without it the page holds no URL at all.
    let svg = svg.replacen(" xmlns=\"http://www.w3.org/2000/svg\"", " role=\"img\"", 1);
    // Plotters has escaped the labels.
    Some(html! { figure { (PreEscaped(svg)) figcaption { b { (title) } (more) } } })
}

fn draw(svg: &mut String, x: &Axis<'_>, y: &Axis<'_>, layers: &[Layer]) -> Option<()> {
    let points = || layers.iter().filter(|layer| !matches!(layer.mark, Mark::Backdrop)).flat_map(|layer| &layer.points);
    let x_range = x.range(points().map(|&(x, _)| x))?;
    let y_range = y.range(points().map(|&(_, y)| y))?;
    let layout = Layout::new(y);

    let area = SVGBackend::with_string(svg, (WIDTH, layout.height)).into_drawing_area();
    let mut chart = ChartBuilder::on(&area)
        .margin(10)
        .x_label_area_size(42)
        .y_label_area_size(layout.y_label_width)
        .build_cartesian_2d(x_range.clone(), y_range.clone())
        .ok()?;
    chart
        .configure_mesh()
        .x_desc(&x.title)
        .y_desc(&y.title)
        .x_label_formatter(&|&position| x.label(position, &x_range))
        .y_label_formatter(&|&position| y.label(position, &y_range))
        .x_labels(6)
        .y_labels(layout.max_y_labels)
        .max_light_lines(0)
        .set_all_tick_mark_size(3)
        .bold_line_style(GRID_LINES)
        .axis_style(MUTED)
        .label_style(("sans-serif", 16))
        .draw()
        .ok()?;
    for layer in layers {
        draw_layer(&mut chart, layer)?;
    }
    area.present().ok()
}

fn draw_layer(chart: &mut Chart<'_, '_>, layer: &Layer) -> Option<()> {
    let points = layer.points.iter().copied();
    let drawn = match layer.mark {
        Mark::Line => chart.draw_series(LineSeries::new(points, layer.color.stroke_width(2))),
        Mark::Backdrop => {
            let is_in_view = |(x, y): &(f64, f64)| chart.x_range().contains(x) && chart.y_range().contains(y);
            let pieces = layer.points.split(|point| !is_in_view(point)).filter(|piece| piece.len() > 1);
            let paths: Vec<_> = pieces.map(|piece| PathElement::new(piece, layer.color.stroke_width(2))).collect();
            chart.draw_series(paths)
        }
        Mark::Dots(radius, opacity) => {
            let style = layer.color.mix(opacity).filled();
            chart.draw_series(points.map(|centre| Circle::new(centre, radius, style)))
        }
        Mark::Bars(width) => {
            let style = layer.color.filled();
            chart.draw_series(points.map(|(x, y)| Rectangle::new([(x, 0.0), (x + width, y)], style)))
        }
    };
    drawn.is_ok().then_some(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_tick_that_misses_zero_by_rounding_is_labelled_zero() {
        let axis = Axis::plain("x");
        assert_eq!(axis.label(0.3 - 0.1 - 0.2, &(-0.3..0.3)), axis.label(0.0, &(-0.3..0.3)));
        assert_ne!(axis.label(1e-17, &(0.0..4e-17)), axis.label(0.0, &(0.0..4e-17)));
    }
}
