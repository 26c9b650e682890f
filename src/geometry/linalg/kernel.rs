//! Matrix products, by faer's assembly kernels on x86-64 and by matrixmultiply on other processors.
//!
//! The kernels take pointers and strides. Every view here is checked against its slice when it is made.
#![allow(unsafe_code)]

/// A matrix that borrows its entries.
#[derive(Clone, Copy)]
pub struct View<'a> {
    values: &'a [f64],
    height: usize,
    width: usize,
    /// How far apart in `values` two neighbouring rows are.
    row_step: usize,
    column_step: usize,
}

impl<'a> View<'a> {
    /// `width` columns of `height` entries, one starting at every `step`-th of `values`.
    pub fn of_columns(values: &'a [f64], height: usize, width: usize, step: usize) -> Self {
        assert!(columns_fit(values, height, width, step));
        Self { values, height, width, row_step: 1, column_step: step }
    }

    pub fn nrows(self) -> usize {
        self.height
    }

    pub fn ncols(self) -> usize {
        self.width
    }

    pub fn transpose(self) -> Self {
        Self { height: self.width, width: self.height, row_step: self.column_step, column_step: self.row_step, ..self }
    }

    /// `count` rows from `first` on.
    pub fn subrows(self, first: usize, count: usize) -> Self {
        assert!(first <= self.height && count <= self.height - first);
        // A view with no entries may start past the end.
        let values = self.values.get(first * self.row_step..).unwrap_or_default();
        Self { values, height: count, ..self }
    }
}

/// Whether the columns lie within `values` and apart from each other.
fn columns_fit(values: &[f64], height: usize, width: usize, step: usize) -> bool {
    if height == 0 || width == 0 {
        return true;
    }
    let end = step.saturating_mul(width - 1).saturating_add(height);
    height <= step && end <= values.len()
}

/// Which entries of a product are wanted.
#[derive(Clone, Copy, PartialEq)]
pub enum Part {
    Whole,
    /// Those on and below the diagonal. The others may be left with any value.
    Lower,
}

/// What becomes of the entries that the output holds.
#[derive(Clone, Copy, PartialEq)]
pub enum Update {
    Replace,
    Add,
}

/// `scale`·`left`·`right`, yet to be computed.
#[derive(Clone, Copy)]
pub struct Product<'a> {
    pub scale: f64,
    pub left: View<'a>,
    pub right: View<'a>,
    pub part: Part,
}

impl Product<'_> {
    /// Computes the product into the columns that start at every `step`-th entry of `out`.
    pub fn write(self, out: &mut [f64], step: usize, update: Update) {
        assert_eq!(self.left.width, self.right.height);
        assert!(columns_fit(out, self.left.height, self.right.width, step));
        if self.left.height == 0 || self.right.width == 0 {
            return;
        }
        // The assembly kernels write nothing for a sum of no terms.
        #[cfg(target_arch = "x86_64")]
        if self.left.width > 0
            && let Some(instructions) = widest_instructions()
        {
            // SAFETY: the shapes were checked above, and the processor has these instructions.
            return unsafe { self.write_by_assembly(instructions, out, step, update) };
        }
        self.write_portably(out, step, update);
    }

    /// # Safety
    ///
    /// The factors must conform, the product must fit `out`, and the processor must have `instructions`.
    #[cfg(target_arch = "x86_64")]
    unsafe fn write_by_assembly(
        self,
        instructions: private_gemm_x86::InstrSet,
        out: &mut [f64],
        step: usize,
        update: Update,
    ) {
        use private_gemm_x86::{Accum, DType, DstKind, IType, gemm};

        // The routine can also scatter its output, conjugate a factor, and put a diagonal between the two.
        const ABSENT: *const () = std::ptr::null();
        const CONJUGATE: bool = false;
        const THREADS: usize = 1;
        let Self { scale, left, right, part } = self;
        // SAFETY: each view lies within its slice, and the caller answers for the rest.
        unsafe {
            gemm(
                DType::F64,
                IType::U64,
                instructions,
                left.height,
                right.width,
                left.width,
                out.as_mut_ptr().cast(),
                1,
                step as isize,
                ABSENT,
                ABSENT,
                if part == Part::Lower { DstKind::Lower } else { DstKind::Full },
                if update == Update::Add { Accum::Add } else { Accum::Replace },
                left.values.as_ptr().cast(),
                left.row_step as isize,
                left.column_step as isize,
                CONJUGATE,
                ABSENT,
                0,
                right.values.as_ptr().cast(),
                right.row_step as isize,
                right.column_step as isize,
                CONJUGATE,
                (&raw const scale).cast(),
                THREADS,
            );
        }
    }

    fn write_portably(self, out: &mut [f64], step: usize, update: Update) {
        /// matrixmultiply has no triangular product, so a lower part is covered with strips of this many columns.
        const STRIP: usize = 64;
        let Self { scale, left, right, part } = self;
        let (strip, end) = match part {
            Part::Whole => (right.width, right.width),
            Part::Lower => (STRIP, right.width.min(left.height)),
        };
        for first in (0..end).step_by(strip) {
            let left = left.subrows(first, left.height - first);
            let right = right.transpose().subrows(first, strip.min(end - first)).transpose();
            let out = &mut out[first * step + first..];
            assert!(left.width == right.height && columns_fit(out, left.height, right.width, step));
            // SAFETY: each view lies within its slice, and the shapes were checked just now.
            unsafe {
                matrixmultiply::dgemm(
                    left.height,
                    left.width,
                    right.width,
                    scale,
                    left.values.as_ptr(),
                    left.row_step as isize,
                    left.column_step as isize,
                    right.values.as_ptr(),
                    right.row_step as isize,
                    right.column_step as isize,
                    if update == Update::Add { 1.0 } else { 0.0 },
                    out.as_mut_ptr(),
                    1,
                    step as isize,
                );
            }
        }
    }
}

#[cfg(target_arch = "x86_64")]
fn widest_instructions() -> Option<private_gemm_x86::InstrSet> {
    if is_x86_feature_detected!("avx512f") {
        Some(private_gemm_x86::InstrSet::Avx512)
    } else if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") {
        Some(private_gemm_x86::InstrSet::Avx256)
    } else {
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::geometry::linalg::{Matrix, product, view};
    use crate::geometry::testing::random_matrix;

    /// Checks `write` on many shapes, with factors in both memory orders and an output that has rows to spare.
    fn check(write: impl Fn(Product<'_>, &mut [f64], usize, Update)) {
        const SIZES: [usize; 7] = [1, 2, 7, 24, 49, 70, 131];
        for (height, width) in SIZES.into_iter().flat_map(|height| SIZES.map(|width| (height, width))) {
            for depth in [1, 5, 600] {
                let a = random_matrix(height, depth, 1);
                let b = random_matrix(depth, width, 2);
                let (a_transposed, b_transposed) = (a.transpose(), b.transpose());
                let before = random_matrix(height + 3, width, 3);
                let exact = Matrix::from_fn(height, width, |i, j| -2.0 * a_transposed.column(i).dot(&b.column(j)));
                for (left, right, part, update) in [
                    (view(&a), view(&b), Part::Whole, Update::Add),
                    (view(&a_transposed).transpose(), view(&b), Part::Whole, Update::Replace),
                    (view(&a), view(&b_transposed).transpose(), Part::Lower, Update::Add),
                    (view(&a), view(&b_transposed).transpose(), Part::Lower, Update::Replace),
                ] {
                    let mut out = before.clone();
                    write(Product { scale: -2.0, left, right, part }, out.as_mut_slice(), height + 3, update);
                    assert_eq!(out.rows(height, 3), before.rows(height, 3));
                    if update == Update::Add {
                        out -= &before;
                    }
                    let error = out.rows(0, height) - &exact;
                    let error = if part == Part::Lower { error.lower_triangle() } else { error };
                    assert!(error.norm() < 1e-9, "{height} by {depth} by {width}");
                }
            }
        }
    }

    #[test]
    fn every_kernel_gives_the_product() {
        check(|product, out, step, update| product.write(out, step, update));
        check(|product, out, step, update| product.write_portably(out, step, update));
        #[cfg(target_arch = "x86_64")]
        if is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma") {
            // SAFETY: `check` gives shapes that fit, and the processor has these instructions.
            check(|product, out, step, update| unsafe {
                product.write_by_assembly(private_gemm_x86::InstrSet::Avx256, out, step, update)
            });
        }
    }

    #[test]
    fn a_sum_of_no_terms_is_zero() {
        let empty = Matrix::zeros(2, 0);
        let mut out = [f64::NAN; 4];
        let left = view(&empty);
        Product { scale: 1.0, left, right: left.transpose(), part: Part::Lower }.write(&mut out, 2, Update::Replace);
        assert_eq!([out[0], out[1], out[3]], [0.0; 3]);
        assert_eq!(product(left.transpose(), left).shape(), (0, 0));
    }

    #[test]
    fn some_rows_of_a_view_give_those_rows_of_the_product() {
        let a = random_matrix(9, 9, 0);
        let identity = Matrix::identity(9, 9);
        assert_eq!(product(view(&a).subrows(2, 5), view(&identity)), a.rows(2, 5));
        assert_eq!(product(view(&a).transpose().subrows(6, 3), view(&identity)), a.transpose().rows(6, 3));
    }

    #[test]
    #[should_panic(expected = "columns_fit")]
    fn a_view_cannot_reach_past_its_slice() {
        View::of_columns(&[0.0; 7], 3, 2, 5);
    }
}
