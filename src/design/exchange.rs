//! The objective along a move of weight from one row to another, in closed form.
//!
//! A move of part of a weight is a step of the relaxation, and a move of 1 in counts is a swap.

/// A move that shrinks the determinant below this ratio counts as singular.
const SINGULAR_RATIO: f64 = 1e-9;

/// A symmetric matrix of order two, indexed by the row that gains weight and the row that loses it.
#[derive(Clone, Copy, Default)]
pub struct Sym2 {
    pub gaining: f64,
    pub losing: f64,
    /// The entry off the diagonal.
    pub cross: f64,
}

impl Sym2 {
    #[inline(always)]
    pub fn times(self, [first, second]: [f64; 2]) -> [f64; 2] {
        [self.gaining * first + self.cross * second, self.cross * first + self.losing * second]
    }

    #[inline(always)]
    pub fn scaled(self, scale: f64) -> Self {
        Self { gaining: self.gaining * scale, losing: self.losing * scale, cross: self.cross * scale }
    }
}

/// The polynomial slope·s − curvature·s² in the step s.
#[derive(Clone, Copy)]
struct Parabola {
    slope: f64,
    curvature: f64,
}

impl Parabola {
    fn at(self, step: f64) -> f64 {
        step * (self.slope - self.curvature * step)
    }
}

/// A move between two rows.
#[derive(Clone, Copy)]
pub struct Exchange {
    /// The products of the two rows under M⁻¹.
    pub leverage: Sym2,
    /// For a trace, their products under M⁻¹LM⁻¹, divided by the trace.
    pub loss: Option<Sym2>,
}

impl Exchange {
    /// A step multiplies det M by 1 + this.
    fn determinant_rise(self) -> Parabola {
        let Sym2 { gaining, losing, cross } = self.leverage;
        Parabola { slope: gaining - losing, curvature: (gaining * losing - cross * cross).max(0.0) }
    }

    /// A step takes this share off the trace, once it is divided by the ratio of the determinants.
    fn trace_fall(self, loss: Sym2) -> Parabola {
        let Sym2 { gaining, losing, cross } = self.leverage;
        let curvature = loss.gaining * losing + loss.losing * gaining - 2.0 * cross * loss.cross;
        Parabola { slope: loss.gaining - loss.losing, curvature: curvature.max(0.0) }
    }

    /// What `step` multiplies det M by.
    pub fn determinant_ratio(self, step: f64) -> f64 {
        1.0 + self.determinant_rise().at(step)
    }

    /// The relative rise of the determinant, or fall of the trace, that `step` brings.
    pub fn gain(self, step: f64) -> f64 {
        let rise = self.determinant_rise().at(step);
        if 1.0 + rise < SINGULAR_RATIO {
            return f64::NEG_INFINITY;
        }
        match self.loss {
            None => rise,
            Some(loss) => self.trace_fall(loss).at(step) / (1.0 + rise),
        }
    }

    /// The step up to `longest` with the largest gain. The gaining row must have the higher price.
    pub fn best_step(self, longest: f64) -> f64 {
        let Parabola { slope: a, curvature: b } = self.determinant_rise();
        let step = match self.loss {
            None => a / (2.0 * b),
            Some(loss) => {
                // The gain is (c·s − d·s²) / (1 + a·s − b·s²), and this is the first root of its derivative.
                let Parabola { slope: c, curvature: d } = self.trace_fall(loss);
                c / (d + (d * d - c * (c * b - d * a)).max(0.0).sqrt())
            }
        };
        step.min(longest)
    }

    /// The S with which `step` makes M⁻¹ into M⁻¹ − U·S·Uᵀ, where U holds the two rows' images under M⁻¹.
    pub fn inverse_update(self, step: f64) -> Sym2 {
        let Sym2 { gaining, losing, cross } = self.leverage;
        let scale = step / self.determinant_ratio(step);
        Sym2 {
            gaining: scale * (1.0 - step * losing),
            losing: -scale * (1.0 + step * gaining),
            cross: scale * step * cross,
        }
    }
}
