//! A k-d tree, which finds about the nearest of many points to a given one.

const LEAF_POINTS: usize = 8;
/// The coordinate to split by is chosen on about so many points.
const SURVEYED_POINTS: usize = 32;
/// A box is passed over unless it is nearer than the farthest neighbour so far by this factor, in squared distance.
/// On a grid, a great many points are exactly as far as that one.
const NEARER_BY: f32 = 1.2;

pub struct Tree {
    width: usize,
    /// Point by point, in the order in which they were given.
    values: Vec<f32>,
    /// Each node has a range of these.
    order: Vec<u32>,
    /// The root is the last.
    nodes: Vec<Node>,
    /// The least and the largest value of each coordinate.
    extent: Vec<(f32, f32)>,
}

#[derive(Clone, Copy)]
enum Node {
    Leaf {
        start: u32,
        end: u32,
    },
    /// The points of `children[0]` have the coordinate `axis` up to `edges[0]`, and the others from `edges[1]` on.
    Split {
        axis: u32,
        edges: [f32; 2],
        children: [u32; 2],
    },
}

/// The nearest points so far with their squared distances, from the nearest on.
struct Nearest {
    wanted: usize,
    found: Vec<(f32, u32)>,
}

impl Nearest {
    fn radius(&self) -> f32 {
        self.found.get(self.wanted - 1).map_or(f32::INFINITY, |&(distance, _)| distance)
    }

    fn offer(&mut self, distance: f32, point: u32) {
        if distance < self.radius() {
            self.found.insert(self.found.partition_point(|&(other, _)| other <= distance), (distance, point));
            self.found.truncate(self.wanted);
        }
    }
}

impl Tree {
    /// `values` has `width` coordinates of each point.
    pub fn new(values: Vec<f32>, width: usize) -> Self {
        let mut order: Vec<u32> = (0..(values.len() / width) as u32).collect();
        let mut tree = Self { width, values, order: Vec::new(), nodes: Vec::new(), extent: Vec::new() };
        tree.extent = tree.extent_of(order.iter().copied());
        tree.grow(&mut order, 0);
        Self { order, ..tree }
    }

    /// The memory of a tree, at its peak.
    pub fn bytes(points: u64, width: usize) -> u64 {
        points * (size_of::<f32>() * (width + 3) + size_of::<Node>()) as u64
    }

    pub fn point(&self, point: usize) -> &[f32] {
        &self.values[point * self.width..][..self.width]
    }

    fn extent_of(&self, points: impl Iterator<Item = u32>) -> Vec<(f32, f32)> {
        let mut extent = vec![(f32::MAX, f32::MIN); self.width];
        for point in points {
            for ((least, largest), &value) in extent.iter_mut().zip(self.point(point as usize)) {
                (*least, *largest) = (least.min(value), largest.max(value));
            }
        }
        extent
    }

    /// Adds the nodes for `points`, which begin at `start` in the order. Returns the topmost.
    fn grow(&mut self, points: &mut [u32], start: usize) -> u32 {
        let node = match self.split(points) {
            Some((axis, edges, lower)) => {
                let (below, above) = points.split_at_mut(lower);
                let children = [self.grow(below, start), self.grow(above, start + lower)];
                Node::Split { axis: axis as u32, edges, children }
            }
            None => Node::Leaf { start: start as u32, end: (start + points.len()) as u32 },
        };
        self.nodes.push(node);
        self.nodes.len() as u32 - 1
    }

    /// Moves the `points` in the lower half of their longest side to the front. Returns that axis, the edges of the
    /// two parts, and the size of the first.
    fn split(&self, points: &mut [u32]) -> Option<(usize, [f32; 2], usize)> {
        if points.len() <= LEAF_POINTS {
            return None;
        }
        // The offsets keep the survey out of step with the periods of a grid.
        let step = points.len().div_ceil(SURVEYED_POINTS);
        let surveyed = points.chunks(step).enumerate().map(|(i, some)| some[(i * i * i + i) % some.len()]);
        let extent = self.extent_of(surveyed);
        let length = |axis: usize| extent[axis].1 - extent[axis].0;
        let axis = (0..self.width).rev().max_by(|&a, &b| length(a).total_cmp(&length(b)))?;
        let middle = extent[axis].0.midpoint(extent[axis].1);

        let value = |point: &u32| self.point(*point as usize)[axis];
        let (below, above): (Vec<u32>, Vec<u32>) = points.iter().partition(|point| value(point) <= middle);
        let edges = [below.iter().map(value).reduce(f32::max)?, above.iter().map(value).reduce(f32::min)?];
        points[..below.len()].copy_from_slice(&below);
        points[below.len()..].copy_from_slice(&above);
        Some((axis, edges, below.len()))
    }

    /// About the `wanted` nearest points to `centre` or to its negative.
    pub fn neighbours(&self, centre: &[f32], wanted: usize) -> Vec<usize> {
        let mut nearest = Nearest { wanted, found: Vec::new() };
        for sign in [1.0, -1.0] {
            let centre: Vec<f32> = centre.iter().map(|value| sign * value).collect();
            let gap = |(value, &(least, largest)): (&f32, &(f32, f32))| (value - value.clamp(least, largest)).powi(2);
            let mut gaps: Vec<f32> = centre.iter().zip(&self.extent).map(gap).collect();
            self.visit(self.nodes.len() - 1, &centre, gaps.iter().sum(), &mut gaps, &mut nearest);
        }
        nearest.found.into_iter().map(|(_, point)| point as usize).collect()
    }

    /// The node's box is at the squared `distance` from `centre`, which is the sum of the `gaps` along the axes.
    fn visit(&self, node: usize, centre: &[f32], distance: f32, gaps: &mut [f32], nearest: &mut Nearest) {
        if distance * NEARER_BY >= nearest.radius() {
            return;
        }
        match self.nodes[node] {
            Node::Leaf { start, end } => {
                for &point in &self.order[start as usize..end as usize] {
                    nearest.offer(squared_distance(self.point(point as usize), centre), point);
                }
            }
            Node::Split { axis, edges, children } => {
                let axis = axis as usize;
                let before = gaps[axis];
                let beyond = [centre[axis] - edges[0], edges[1] - centre[axis]];
                let sides = if beyond[0] < beyond[1] { [0, 1] } else { [1, 0] };
                for side in sides {
                    gaps[axis] = beyond[side].max(0.0).powi(2).max(before);
                    self.visit(children[side] as usize, centre, distance - before + gaps[axis], gaps, nearest);
                }
                gaps[axis] = before;
            }
        }
    }
}

fn squared_distance(a: &[f32], b: &[f32]) -> f32 {
    a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::design::testing::random_matrix;

    #[test]
    fn no_point_that_is_left_out_is_much_nearer_than_one_that_is_found() {
        let values: Vec<f32> = random_matrix(4, 3000, 1).iter().map(|&value| value as f32).collect();
        let tree = Tree::new(values, 4);
        for centre in (0..3000).step_by(97).map(|point| tree.point(point)) {
            let negative: Vec<f32> = centre.iter().map(|value| -value).collect();
            let distance = |point: usize| {
                squared_distance(tree.point(point), centre).min(squared_distance(tree.point(point), &negative))
            };
            let found = tree.neighbours(centre, 10);
            assert_eq!(found.len(), 10);
            let radius = found.iter().map(|&point| distance(point)).fold(0.0, f32::max);
            assert!((0..3000).all(|point| found.contains(&point) || NEARER_BY * distance(point) >= 0.999 * radius));
        }
    }

    #[test]
    fn a_corner_of_a_cube_has_the_corners_along_its_edges_for_neighbours() {
        let corner = |number: usize| (0..10).map(move |bit| (number >> bit & 1) as f32 + 5.0);
        let tree = Tree::new((0..1024).flat_map(corner).collect(), 10);
        let mut differences: Vec<usize> =
            tree.neighbours(tree.point(333), 11).iter().map(|other| other ^ 333).collect();
        differences.sort();
        assert_eq!(differences, [0, 1, 2, 4, 8, 16, 32, 64, 128, 256, 512]);
    }
}
