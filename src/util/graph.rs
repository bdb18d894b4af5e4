//! Graph algorithms: reverse postorder, dominators and natural loops, for any graph whose nodes are numbered densely.
//!
//! None of them recurses, since the graphs come from the input and can be very deep.

use crate::util::groups::Groups;

const NONE: u32 = u32::MAX;

pub trait Graph {
    fn len(&self) -> usize;
    /// The successors of a node are numbered from 0, in the order in which a search visits them.
    fn successor(&self, node: usize, number: usize) -> Option<usize>;

    fn successors(&self, node: usize) -> impl Iterator<Item = usize> {
        (0..).map_while(move |number| self.successor(node, number))
    }
}

/// A graph as lists of successors.
pub struct Lists {
    len: usize,
    successors: Groups<usize>,
}

impl Lists {
    /// Each node's successors keep the order of `edges`.
    pub fn new(len: usize, edges: &[(usize, usize)]) -> Self {
        Self { len, successors: Groups::new(len, edges) }
    }
}

impl Graph for Lists {
    fn len(&self) -> usize {
        self.len
    }

    fn successor(&self, node: usize, number: usize) -> Option<usize> {
        self.successors[node].get(number).copied()
    }
}

/// Depth-first search from the roots. Calls `enter(node, parent)` in preorder and `leave(node)` in postorder. A root is
/// its own parent.
fn search(
    graph: &impl Graph,
    roots: impl IntoIterator<Item = usize>,
    mut enter: impl FnMut(usize, usize),
    mut leave: impl FnMut(usize),
) {
    let mut seen = vec![false; graph.len()];
    let mut stack = Vec::new();
    for root in roots {
        if !std::mem::replace(&mut seen[root], true) {
            enter(root, root);
            stack.push((root, 0));
        }
        while let Some((node, number)) = stack.last_mut() {
            let node = *node;
            *number += 1;
            match graph.successor(node, *number - 1) {
                Some(next) if !std::mem::replace(&mut seen[next], true) => {
                    enter(next, node);
                    stack.push((next, 0));
                }
                Some(_) => {}
                None => {
                    leave(node);
                    stack.pop();
                }
            }
        }
    }
}

pub fn reverse_postorder(graph: &impl Graph, roots: impl IntoIterator<Item = usize>) -> Vec<u32> {
    let mut order = Vec::with_capacity(graph.len());
    search(graph, roots, |_, _| {}, |node| order.push(node as u32));
    order.reverse();
    order
}

/// The dominator tree rooted at node 0, by the Semi-NCA algorithm (Georgiadis, "Linear-Time Algorithms for Dominators
/// and Related Problems", 2005). The usual iterative algorithm is quadratic when thousands of bytecodes branch to one
/// block.
pub struct Dominators {
    parent: Vec<u32>,
    /// Each node's preorder number in the tree, and the size of its subtree. With these a dominance query takes
    /// constant time.
    place: Vec<(u32, u32)>,
}

impl Dominators {
    pub fn new(graph: &impl Graph) -> Self {
        // All but the result is indexed by depth-first number.
        let (mut number, mut nodes, mut idom) = (vec![NONE; graph.len()], Vec::new(), Vec::new());
        let enter = |node: usize, parent: usize| {
            number[node] = nodes.len() as u32;
            nodes.push(node);
            idom.push(number[parent] as usize);
        };
        search(graph, [0], enter, |_| {});
        let count = nodes.len();
        let mut edges = Vec::with_capacity(2 * count);
        for (from, &node) in nodes.iter().enumerate() {
            edges.extend(graph.successors(node).map(|to| (number[to], from)));
        }
        let predecessors = Groups::new(count, &edges);

        // Compute the semidominators, with path compression.
        let mut semi: Vec<usize> = (0..count).collect();
        let (mut least, mut ancestor, mut path) = (semi.clone(), idom.clone(), Vec::new());
        for node in (1..count).rev() {
            for &from in &predecessors[node] {
                let mut top = from;
                while top > node && ancestor[top] > node {
                    path.push(top);
                    top = ancestor[top];
                }
                while let Some(below) = path.pop() {
                    least[below] = least[below].min(least[ancestor[below]]);
                    ancestor[below] = ancestor[top];
                }
                semi[node] = semi[node].min(least[from]);
            }
            least[node] = semi[node];
        }
        // The immediate dominator is the nearest common ancestor of the search parent and the semidominator.
        for node in 1..count {
            while idom[node] > semi[node] {
                idom[node] = idom[idom[node]];
            }
        }

        let mut size = vec![1u32; count];
        (1..count).rev().for_each(|node| size[idom[node]] += size[node]);
        let mut tree = Self { parent: vec![NONE; graph.len()], place: vec![(NONE, 0); graph.len()] };
        let mut next_child = vec![0u32; count];
        for node in 0..count {
            let start = next_child[idom[node]];
            next_child[idom[node]] += size[node];
            next_child[node] = start + 1;
            tree.parent[nodes[node]] = nodes[idom[node]] as u32;
            tree.place[nodes[node]] = (start, size[node]);
        }
        tree
    }

    pub fn parent(&self, node: usize) -> usize {
        self.parent[node] as usize
    }

    /// False for a node that was added to the graph later.
    pub fn dominates(&self, above: usize, below: usize) -> bool {
        let places = self.place.get(above).zip(self.place.get(below));
        places.is_some_and(|(&(start, size), &(place, _))| place.wrapping_sub(start) < size)
    }

    /// How many nodes this one dominates.
    pub fn weight(&self, node: usize) -> u32 {
        self.place[node].1
    }
}

/// The loop nesting forest of a graph whose nodes are numbered in reverse postorder. A loop is identified by its
/// header.
///
/// Only natural loops are found. Inner loops come first: each is collected by walking backwards from its back edges,
/// and is then collapsed into its header by union-find.
pub struct Loops {
    innermost: Vec<u32>,
    /// For a header, the next loop out.
    outer: Vec<u32>,
    depth: Vec<u32>,
    has_inner: Vec<bool>,
}

impl Loops {
    pub fn new(graph: &impl Graph, dominators: &Dominators) -> Self {
        let len = graph.len();
        let edges: Vec<_> = (0..len).flat_map(|from| graph.successors(from).map(move |to| (to, from))).collect();
        let predecessors = Groups::new(len, &edges);
        let (innermost, outer) = (vec![NONE; len], vec![NONE; len]);
        let mut loops = Self { innermost, outer, depth: vec![0; len], has_inner: vec![false; len] };
        // Union-find: leads from a node to the header of the outermost loop found around it so far.
        let mut outermost: Vec<usize> = (0..len).collect();
        let mut work = Vec::new();
        for header in (0..len).rev() {
            work.extend(predecessors[header].iter().filter(|&&from| dominators.dominates(header, from)));
            if !work.is_empty() {
                loops.innermost[header] = header as u32;
            }
            while let Some(mut node) = work.pop() {
                while outermost[node] != node {
                    outermost[node] = outermost[outermost[node]];
                    node = outermost[node];
                }
                if node == header {
                    continue;
                } else if loops.is_header(node) {
                    (loops.outer[node], loops.has_inner[header]) = (header as u32, true);
                } else {
                    loops.innermost[node] = header as u32;
                }
                outermost[node] = header;
                work.extend(&predecessors[node]);
            }
        }
        for node in 0..len {
            let outside = if loops.is_header(node) { loops.outer(node) } else { loops.around(node) };
            loops.depth[node] = outside.map_or(0, |header| loops.depth[header]) + u32::from(loops.is_header(node));
        }
        loops
    }

    pub fn is_header(&self, node: usize) -> bool {
        self.innermost[node] as usize == node
    }

    /// The innermost loop around a node. A header is in its own.
    pub fn around(&self, node: usize) -> Option<usize> {
        (self.innermost[node] != NONE).then_some(self.innermost[node] as usize)
    }

    pub fn outer(&self, header: usize) -> Option<usize> {
        (self.outer[header] != NONE).then_some(self.outer[header] as usize)
    }

    pub fn depth(&self, node: usize) -> u32 {
        self.depth[node]
    }

    pub fn has_inner(&self, header: usize) -> bool {
        self.has_inner[header]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_dominator_is_a_node_whose_removal_cuts_the_way() {
        let mut random = crate::util::random::Random(1);
        for _ in 0..300 {
            let len = 2 + random.below(14) as usize;
            let mut node = || random.below(len as u64) as usize;
            let edges: Vec<_> = (0..len * 3 / 2).map(|_| (node(), node())).collect();
            let graph = Lists::new(len, &edges);
            let dominators = Dominators::new(&graph);
            let reachable = reverse_postorder(&graph, [0]);
            for &above in &reachable {
                let cut: Vec<_> = edges.iter().copied().filter(|&(from, _)| from != above as usize).collect();
                let still = reverse_postorder(&Lists::new(len, &cut), [0]);
                for &below in &reachable {
                    let expected = above == below || !still.contains(&below);
                    assert_eq!(dominators.dominates(above as usize, below as usize), expected, "{edges:?}");
                }
            }
        }
    }
}
