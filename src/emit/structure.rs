//! Control-flow structuring: nests a reducible graph of encoded blocks in Wasm's `block`, `loop` and `if`.
//!
//! The translation follows the dominator tree, as in Ramsey, "Beyond Relooper", 2022. Each encoded block is placed in
//! one of two ways:
//!
//! - *Inline*, at the edge that leads to it, if that is its only forward edge.
//! - As a *follower* of its immediate dominator, otherwise. A Wasm `block` is opened before the dominator and closed
//!   just before the follower, so that every edge to the follower is a `br` out of that `block`. A switch's targets are
//!   always followers, because `br_table` can only name labels.
//!
//! A loop header opens a `loop`, and a back edge is a `br` to it. The target of a loop exit follows the whole loop,
//! even if it has one predecessor, unless it also is cold. That keeps loop bodies small for the engine. Here `M` is
//! inline, and `X` follows the loop of `H`:
//!
//! ```text
//! H -> X, M        block $X
//! M -> H             loop $H
//! X: return            <H>  br_if $X
//!                      <M>  br $H
//!                    end
//!                  end
//!                  <X>
//! ```
//!
//! The engine orders the machine code by the polarity of the branches, not by this nesting. `layout` has its rules.
//!
//! There are two phases. `Nester` produces a list of tokens with symbolic labels, using an explicit stack of tasks in
//! place of recursion, and omits a `br` where control falls through. Then `encode` drops the `block`s that nothing
//! branches to, and turns labels into nesting depths.

use super::blocks::{Catch, EncodedBlocks, End, Test};
use super::layout::{Layout, MAX_ARM, Polarity};
use crate::util::graph::Graph;
use crate::util::groups::Groups;
use crate::wasm::{Code, Symbol, encoded};
use wasm_encoder::BlockType;
use wasmparser::FuncType;

const BLOCK: u8 = 0x02;

/// A successor becomes an `else` arm only if it dominates at most this many encoded blocks. A larger one goes after the
/// `if`, which keeps the nesting shallow.
const SMALL: u32 = 12;

/// Appends the function's instructions to `code`. `blocks` must be reducible, and numbered in reverse postorder.
pub fn write(blocks: &EncodedBlocks, has_results: bool, code: &mut Code) {
    let mut nester = Nester::new(blocks);
    nester.tasks.push(Work::Block(0, None));
    while let Some(task) = nester.tasks.pop() {
        match task {
            Work::Block(block, next) => nester.block(block, next),
            Work::Edge(from, to, next) => nester.edge(from, to, next),
            Work::Token(token) => nester.tokens.push(token),
        }
    }
    let Nester { mut tokens, used, .. } = nester;
    match tokens.last() {
        Some(Token::Return) => _ = tokens.pop(),
        // Control never comes here, but the validator cannot know.
        Some(Token::End | Token::Close(_)) if has_results => tokens.push(Token::Trap),
        _ => {}
    }
    encode(blocks, &tokens, &used, code);
}

/// A branch target. Each encoded block has two: the end of the Wasm `block` that it follows, and the start of the
/// `loop` that it heads.
#[derive(Clone, Copy)]
struct BranchLabel(usize);

impl BranchLabel {
    fn of(block: usize, is_loop: bool) -> Self {
        Self(2 * block + usize::from(is_loop))
    }

    fn of_edge(from: usize, to: usize) -> Self {
        Self::of(to, to <= from)
    }

    fn is_loop(self) -> bool {
        self.0 % 2 == 1
    }
}

/// An element of the structured output. A `usize` is the number of an encoded block.
#[derive(Clone, Copy)]
enum Token<'a> {
    /// Opens a Wasm `block` or `loop`. It is omitted, with its `Close`, if nothing branches to the label.
    Open(BranchLabel),
    Close(BranchLabel),
    Code(usize),
    Br(BranchLabel),
    /// The flag, here and in `If`, negates the test.
    BrIf(Test, bool, BranchLabel),
    If(Test, bool),
    /// Gives the next `BrIf` or `If` a branch hint that says it is rarely taken.
    Unlikely,
    Else,
    End,
    Table(usize, &'a [u32]),
    /// Opens a Wasm `block` for each handler, then writes the encoded block's code in a `try_table`.
    Try(usize, &'a [Catch]),
    /// Closes a handler's Wasm `block`, and pops the payload.
    Receive(&'a Catch),
    Return,
    Trap,
}

/// A task: write an encoded block with all that is nested under it, an edge (from, to), or one token.
///
/// The `Option` is called `next` throughout: the encoded block that control falls through to after the task's output.
enum Work<'a> {
    Block(usize, Option<usize>),
    Edge(usize, usize, Option<usize>),
    Token(Token<'a>),
}

struct Nester<'a> {
    blocks: &'a EncodedBlocks,
    layout: Layout<'a>,
    polarities: Vec<Option<Polarity>>,
    /// The followers of each encoded block, keyed by its label. Those that follow its whole loop are under its loop
    /// label.
    followers: Groups<usize>,
    /// For each encoded block, whether it is a follower rather than inline.
    follows: Vec<bool>,
    tasks: Vec<Work<'a>>,
    tokens: Vec<Token<'a>>,
    /// For each label, whether anything branches to it.
    used: Vec<bool>,
}

impl<'a> Nester<'a> {
    fn new(blocks: &'a EncodedBlocks) -> Self {
        let layout = Layout::new(blocks);
        let Layout { dominators, loops, .. } = &layout;
        let mut ways_in = vec![0u32; blocks.len()];
        for (from, block) in blocks.list.iter().enumerate() {
            // A `br_table` can only name labels, so its edges count twice to make their targets followers.
            let weight = 1 + u32::from(matches!(block.end, End::Switch(_)));
            blocks.successors(from).filter(|&to| to > from).for_each(|to| ways_in[to] += weight);
        }
        let (mut followers, mut follows) = (Vec::new(), vec![false; blocks.len()]);
        for block in 1..blocks.len() {
            let (parent, depth) = (dominators.parent(block), loops.depth(block) - u32::from(loops.is_header(block)));
            let left_loops = std::iter::successors(loops.around(parent), |&header| loops.outer(header));
            let stays = ways_in[block] == 1 && (blocks.list[block].cold || loops.depth(parent) <= depth);
            if !stays {
                let left = left_loops.take_while(|&header| loops.depth(header) > depth).last();
                followers.push((BranchLabel::of(left.unwrap_or(parent), left.is_some()).0, block));
                follows[block] = true;
            }
        }
        let (followers, used) = (Groups::new(2 * blocks.len(), &followers), vec![false; 2 * blocks.len()]);
        let polarities = layout.polarities();
        Self { blocks, layout, polarities, followers, follows, tasks: Vec::new(), tokens: Vec::new(), used }
    }

    /// Opens a Wasm `block` for each follower of `of`, the last one outermost, and queues the tasks that close it and
    /// write the follower. Returns the new `next`.
    fn open_followers(&mut self, of: BranchLabel, mut next: Option<usize>) -> Option<usize> {
        for &follower in self.followers[of.0].iter().rev() {
            self.tokens.push(Token::Open(BranchLabel::of(follower, false)));
            self.tasks
                .extend([Work::Block(follower, next), Work::Token(Token::Close(BranchLabel::of(follower, false)))]);
            next = Some(follower);
        }
        next
    }

    /// Pushes tasks on the stack so that they run in the order given.
    fn then<const N: usize>(&mut self, tasks: [Work<'a>; N]) {
        self.tasks.extend(tasks.into_iter().rev());
    }

    fn label(&mut self, from: usize, to: usize) -> BranchLabel {
        let label = BranchLabel::of_edge(from, to);
        self.used[label.0] = true;
        label
    }

    fn is_inline(&self, from: usize, to: usize) -> bool {
        to > from && !self.follows[to]
    }

    fn edge(&mut self, from: usize, to: usize, next: Option<usize>) {
        if self.is_inline(from, to) {
            self.tasks.push(Work::Block(to, next));
        } else if next != Some(to) {
            let label = self.label(from, to);
            self.tokens.push(Token::Br(label));
        }
    }

    fn block(&mut self, index: usize, mut next: Option<usize>) {
        if self.layout.loops.is_header(index) {
            next = self.open_followers(BranchLabel::of(index, true), next);
            self.tokens.push(Token::Open(BranchLabel::of(index, true)));
            self.tasks.push(Work::Token(Token::Close(BranchLabel::of(index, true))));
        }
        next = self.open_followers(BranchLabel::of(index, false), next);

        let block = &self.blocks.list[index];
        let target = |number: usize| block.targets[number] as usize;
        self.tokens.push(if let End::Try(catches) = &block.end {
            Token::Try(index, catches)
        } else {
            Token::Code(index)
        });
        match &block.end {
            End::Jump => self.edge(index, target(0), next),
            End::Branch(test) => self.branch(index, *test, [target(0), target(1)], next),
            End::Switch(table) => {
                block.targets.iter().for_each(|&to| _ = self.label(index, to as usize));
                self.tokens.push(Token::Table(index, table));
            }
            End::Try(catches) => {
                for (number, catch) in catches.iter().enumerate().rev() {
                    self.then([Work::Token(Token::Receive(catch)), Work::Edge(index, target(number + 1), next)]);
                    next = None;
                    self.tasks.push(Work::Token(Token::Trap));
                }
                self.edge(index, target(0), next);
            }
            End::Return => self.tokens.push(Token::Return),
            End::NoReturn => {}
            End::Trap => self.tokens.push(Token::Trap),
        }
    }

    /// The polarity that gives the shortest and shallowest code, unless negating the test would cost time.
    fn compact_polarity(&self, from: usize, test: Test, targets: [usize; 2], next: Option<usize>) -> Polarity {
        let weight = targets.map(|to| self.layout.dominators.weight(to));
        let negate = match targets.map(|to| self.is_inline(from, to)) {
            _ if test.is_costly_to_negate() && !self.blocks.list[from].cold && weight[0] <= MAX_ARM => false,
            [true, true] => weight[0] > SMALL && weight[0] > 8 * weight[1],
            [true, false] => next != Some(targets[1]),
            [false, inline] => next == Some(targets[0]) && !inline,
        };
        Polarity { taken: usize::from(negate), split: false }
    }

    /// Writes a conditional branch as a `br_if` or an `if`.
    fn branch(&mut self, from: usize, test: Test, targets: [usize; 2], next: Option<usize>) {
        let Polarity { taken, split } =
            self.polarities[from].unwrap_or_else(|| self.compact_polarity(from, test, targets, next));
        let (negate, first, second) = (taken == 1, targets[taken], targets[1 - taken]);
        let is_cold = |block: usize| self.blocks.list[block].cold;
        self.tokens.extend((is_cold(first) && !is_cold(second)).then_some(Token::Unlikely));
        if !self.is_inline(from, first) {
            let label = self.label(from, first);
            if split {
                self.tokens.extend([Token::If(test, negate), Token::Br(label), Token::End]);
            } else {
                self.tokens.push(Token::BrIf(test, negate, label));
            }
            return self.edge(from, second, next);
        }
        self.tokens.push(Token::If(test, negate));
        let end = Work::Token(Token::End);
        if next == Some(second) {
            self.then([Work::Block(first, next), end]);
        } else if next.is_some() && self.is_inline(from, second) && self.layout.dominators.weight(second) <= SMALL {
            self.then([Work::Block(first, next), Work::Token(Token::Else), Work::Block(second, next), end]);
        } else {
            let after = Some(second).filter(|&second| second > from && self.follows[second]);
            self.then([Work::Block(first, after), end, Work::Edge(from, second, next)]);
        }
    }
}

/// Writes the tokens as Wasm. `depths` holds the nesting depth at which each label was opened.
fn encode(blocks: &EncodedBlocks, tokens: &[Token], used: &[bool], code: &mut Code) {
    let (mut depth, mut depths) = (0, vec![0; used.len()]);
    let mut unlikely = false;
    let write_test = |test: Test, negate, unlikely: &mut bool, code: &mut Code| {
        test.encode(negate, &mut code.bytes);
        if std::mem::take(unlikely) {
            code.refer(Symbol::Hint(false));
        }
    };
    for &token in tokens {
        let distance = |label: BranchLabel| depth - depths[label.0];
        match token {
            Token::Open(label) | Token::Close(label) if !used[label.0] => {}
            Token::Open(label) => {
                let mut sink = code.sink();
                _ = if label.is_loop() { sink.loop_(BlockType::Empty) } else { sink.block(BlockType::Empty) };
                depth += 1;
                depths[label.0] = depth;
            }
            Token::Close(_) | Token::End => {
                code.sink().end();
                depth -= 1;
            }
            Token::Code(block) => code.append(&blocks.code, &blocks.list[block].code),
            Token::Br(label) => _ = code.sink().br(distance(label)),
            Token::BrIf(test, negate, label) => {
                write_test(test, negate, &mut unlikely, code);
                code.sink().br_if(distance(label));
            }
            Token::If(test, negate) => {
                write_test(test, negate, &mut unlikely, code);
                code.sink().if_(BlockType::Empty);
                depth += 1;
            }
            Token::Unlikely => unlikely = true,
            Token::Else => _ = code.sink().else_(),
            Token::Table(from, table) => {
                let to = |&edge: &u32| {
                    distance(BranchLabel::of_edge(from, blocks.list[from].targets[edge as usize] as usize))
                };
                code.sink().br_table(table[..table.len() - 1].iter().map(to), to(&table[table.len() - 1]));
            }
            Token::Try(block, catches) => {
                open_handlers(catches, code);
                code.append(&blocks.code, &blocks.list[block].code);
                code.sink().end();
                depth += catches.len() as u32;
            }
            Token::Receive(catch) => {
                code.sink().end();
                code.append(&blocks.code, &catch.receive);
                depth -= 1;
            }
            Token::Return => _ = code.sink().return_(),
            Token::Trap => _ = code.sink().unreachable(),
        }
    }
    code.sink().end();
}

/// Opens a Wasm `block` for each handler, the first one innermost, and then the `try_table` that branches to them.
fn open_handlers(catches: &[Catch], code: &mut Code) {
    for catch in catches.iter().rev() {
        match catch.payload[..] {
            [] => _ = code.sink().block(BlockType::Empty),
            [ty] => _ = code.sink().block(BlockType::Result(encoded(ty))),
            _ => {
                code.bytes.push(BLOCK);
                code.refer(Symbol::BlockType(Box::new(FuncType::new([], catch.payload.iter().copied()))));
            }
        }
    }
    let clause = |(label, catch): (usize, &Catch)| {
        let label = label as u32;
        match (catch.handler.tag, catch.handler.with_reference) {
            (Some(tag), false) => wasm_encoder::Catch::One { tag, label },
            (Some(tag), true) => wasm_encoder::Catch::OneRef { tag, label },
            (None, false) => wasm_encoder::Catch::All { label },
            (None, true) => wasm_encoder::Catch::AllRef { label },
        }
    };
    code.sink().try_table(BlockType::Empty, catches.iter().enumerate().map(clause));
}
