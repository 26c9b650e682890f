//! The one kind of plot that the page has: layers of marks on two axes, as inline SVG.

use std::ops::Range;

use plotters::prelude::*;

pub const ACCENT: RGBColor = RGBColor(0xC8, 0x3E, 0x12);
pub const MAIN: RGBColor = RGBColor(0x1F, 0x64, 0xB0);
pub const MUTED: RGBColor = RGBColor(0x8A, 0x96, 0xA4);
const WIDTH: u32 = 440;

pub enum Mark {
    Line,
    /// Of this radius and opacity.
    Dots(u32, f64),
    /// Of this width, up from zero.
    Bars(f64),
}

pub struct Layer {
    pub mark: Mark,
    pub color: RGBColor,
    pub points: Vec<(f64, f64)>,
}

pub struct Axis<'a> {
    title: String,
    label: Box<dyn Fn(&f64) -> String + 'a>,
    /// If given, the axis has this many slots at the whole numbers from 0.
    slots: Option<usize>,
    /// The least span, so that an axis of whole numbers has some.
    least: f64,
}

impl<'a> Axis<'a> {
    pub fn plain(title: &str) -> Self {
        let label = |&x: &f64| match x.abs() {
            size if size >= 1e6 || (size < 1e-3 && size > 0.0) => {
                format!("{:e}", format!("{x:.3e}").parse().unwrap_or(x))
            }
            _ => ((x * 1e6).round() / 1e6 + 0.0).to_string(),
        };
        Self { title: title.to_owned(), label: Box::new(label), slots: None, least: 0.0 }
    }

    pub fn whole(title: &str) -> Self {
        Self {
            label: Box::new(|&x| if x.fract() == 0.0 { format!("{x:.0}") } else { String::new() }),
            least: 1.0,
            ..Self::plain(title)
        }
    }

    /// For values that are given as their logarithm to base 10.
    pub fn logarithmic(title: &str) -> Self {
        let label = |&x: &f64| match x.round() {
            power if (x - power).abs() > 1e-6 => String::new(),
            power if (-2.0..=4.0).contains(&power) => 10f64.powi(power as i32).to_string(),
            power => format!("1e{power}"),
        };
        Self { label: Box::new(label), least: 2.0, ..Self::plain(title) }
    }

    /// The first name is at the top.
    pub fn named(names: &'a [String]) -> Self {
        let label = |&x: &f64| {
            names
                .iter()
                .rev()
                .nth(x as usize)
                .filter(|_| x.fract() == 0.0 && x >= 0.0)
                .map_or(String::new(), |name| super::shorten(name, 18))
        };
        Self { label: Box::new(label), slots: Some(names.len()), ..Self::plain("") }
    }

    fn range(&self, values: impl Iterator<Item = f64>) -> Option<Range<f64>> {
        let (low, high) = values.fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), x| (low.min(x), high.max(x)));
        let span = (high - low).max(self.least).max(1e-6 * high.abs()).max(if high == low { 1.0 } else { 0.0 });
        let range = self.slots.map_or((low + high - 1.08 * span) / 2.0..(low + high + 1.08 * span) / 2.0, |slots| {
            -0.6..slots as f64 - 0.4
        });
        // The library's search for ticks does not end on spans at the ends of the doubles.
        (1e-100..1e100).contains(&(range.end - range.start)).then_some(range)
    }
}

/// A figure with its caption, which is HTML. `None` if there is nothing to draw.
pub fn figure(caption: &str, x: &Axis<'_>, y: &Axis<'_>, mut layers: Vec<Layer>) -> Option<String> {
    layers.iter_mut().for_each(|layer| layer.points.retain(|point| point.0.is_finite() && point.1.is_finite()));
    let points = || layers.iter().flat_map(|layer| &layer.points);
    let (across, up) = (x.range(points().map(|point| point.0))?, y.range(points().map(|point| point.1))?);
    let mut svg = String::new();
    {
        let area = SVGBackend::with_string(&mut svg, (WIDTH, y.slots.map_or(290, |slots| 70 + 17 * slots as u32)))
            .into_drawing_area();
        let mut builder = ChartBuilder::on(&area);
        builder.margin(10).x_label_area_size(42).y_label_area_size(if y.slots.is_some() { 135 } else { 72 });
        let mut chart = builder.build_cartesian_2d(across, up).ok()?;
        let mut mesh = chart.configure_mesh();
        mesh.x_desc(&x.title).y_desc(&y.title).x_label_formatter(&x.label).y_label_formatter(&y.label);
        mesh.x_labels(6).y_labels(y.slots.map_or(7, |slots| slots + 1)).max_light_lines(0).set_all_tick_mark_size(3);
        mesh.bold_line_style(RGBColor(0xE7, 0xEB, 0xF0))
            .axis_style(MUTED)
            .label_style(("sans-serif", 16))
            .draw()
            .ok()?;
        for Layer { mark, color, points } in layers {
            let points = points.into_iter();
            let drawn = match mark {
                Mark::Line => chart.draw_series(LineSeries::new(points, color.stroke_width(2))),
                Mark::Dots(radius, opacity) => {
                    chart.draw_series(points.map(|at| Circle::new(at, radius, color.mix(opacity).filled())))
                }
                Mark::Bars(width) => {
                    chart.draw_series(points.map(|(x, y)| Rectangle::new([(x, 0.0), (x + width, y)], color.filled())))
                }
            };
            drawn.ok()?;
        }
        area.present().ok()?;
    }
    Some(format!(
        "<figure>{}<figcaption>{caption}</figcaption></figure>\n",
        svg.replacen(" xmlns=\"http://www.w3.org/2000/svg\"", " role=\"img\"", 1)
    ))
}
