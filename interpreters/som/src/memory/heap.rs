//! Allocation by bumping a pointer, and Cheney's copying collector.
//!
//! What the compiler makes is *permanent*: it lies outside the two spaces, so bytecode can hold its address. The roots
//! are the slots of permanent objects, the globals, and the stack below the `top` that each allocation is given.

use super::stack::{self, Frame};
use super::{Object, Slot, Value, kind, of_kind};
use crate::Global;
use crate::class::Class;
use crate::symbol::Symbol;
use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::ops::Range;

/// The most slots or words in an object.
pub const MAX_LENGTH: u32 = 1 << 26;

/// A small space stays in the processor's cache. A large one is collected less often.
const MIN_SPACE_BYTES: usize = 256 << 10;
const MAX_SPACE_BYTES: usize = 1 << 30;
/// A space grows to at least this many times what is live.
const HEADROOM: usize = 4;

struct Allocator {
    next: Cell<usize>,
    limit: Cell<usize>,
}

struct Collector {
    space: Vec<u64>,
    spare: Vec<u64>,
    permanent: Vec<Object>,
    /// Few objects are asked for a hash, so headers have no room for one.
    hashes: BTreeMap<Object, u32>,
    last_hash: u32,
    runs_always: bool,
}

static ALLOCATOR: Global<Allocator> = Global(Allocator { next: Cell::new(0), limit: Cell::new(0) });
static COLLECTOR: Global<RefCell<Collector>> = Global(RefCell::new(Collector {
    space: Vec::new(),
    spare: Vec::new(),
    permanent: Vec::new(),
    hashes: BTreeMap::new(),
    last_hash: 0,
    runs_always: false,
}));

#[inline(always)]
fn write_header(address: usize, class: &'static Class, length: u32) -> Object {
    let object = Object::at(address);
    let header = object.header();
    header.class.set(std::ptr::from_ref(class) as usize);
    header.length.set(length);
    object
}

/// The caller fills in the `Item`s before it allocates again. `length` is at most [`MAX_LENGTH`].
#[inline(always)]
pub fn allocate<Item>(class: &'static Class, length: u32, top: Frame) -> Object {
    let (allocator, size) = (of_kind::<{ kind::ALLOCATOR }, _>(&ALLOCATOR.0), Object::size_with::<Item>(length));
    let mut address = allocator.next.get();
    if allocator.limit.get() - address < size {
        rufus_guest::cold();
        address = collect(size, top);
    }
    allocator.next.set(address + size);
    write_header(address, class, length)
}

/// An object whose slots are `nil`.
#[inline(always)]
pub fn allocate_empty(class: &'static Class, length: u32, top: Frame) -> Object {
    let object = allocate::<Slot>(class, length, top);
    object.slots().iter().for_each(|slot| slot.set(Value::NIL));
    object
}

fn allocate_permanent<Item>(class: &'static Class, length: usize) -> Object {
    let memory = vec![0_u64; Object::size_with::<Item>(length as u32) / size_of::<u64>()].leak();
    write_header(memory.as_mut_ptr() as usize, class, length as u32)
}

pub fn permanent(class: &'static Class, values: &[Value]) -> Object {
    let object = allocate_permanent::<Slot>(class, values.len());
    object.slots().iter().zip(values).for_each(|(slot, &value)| slot.set(value));
    COLLECTOR.borrow_mut().permanent.extend((!values.is_empty()).then_some(object));
    object
}

pub fn permanent_words(class: &'static Class, words: &[u32]) -> Object {
    allocate_permanent::<u32>(class, words.len()).fill(words)
}

/// A number that stays the same when the object moves.
pub fn identity_hash(object: Object) -> u32 {
    let Collector { hashes, last_hash, .. } = &mut *COLLECTOR.borrow_mut();
    *hashes.entry(object).or_insert_with(|| {
        *last_hash = last_hash.wrapping_add(1);
        *last_hash
    })
}

/// For tests: collects at each allocation, and spoils the space that was left.
pub fn collect_always() {
    COLLECTOR.borrow_mut().runs_always = true;
}

/// Returns the address of the first free byte, after which there are at least `needed`.
#[inline(never)]
pub fn collect(needed: usize, top: Frame) -> usize {
    let collector = &mut *COLLECTOR.borrow_mut();
    let size = size_of::<u64>() * collector.space.capacity();
    let live = collector.copy_into_space_of(size, top);
    let roots = size_of_val(stack::below(top)) + size_of_val(&collector.permanent[..]);
    let wanted = (live + roots).saturating_mul(HEADROOM).saturating_add(needed).clamp(MIN_SPACE_BYTES, MAX_SPACE_BYTES);
    if live + needed > wanted - wanted / 16 && wanted == MAX_SPACE_BYTES {
        stack::fail(top, "out of memory");
    }
    if wanted > size {
        collector.copy_into_space_of(wanted.next_power_of_two(), top);
    }
    let space = addresses(&collector.space);
    ALLOCATOR.next.set(space.start + live);
    ALLOCATOR.limit.set(if collector.runs_always { space.start + live + needed } else { space.end });
    space.start + live
}

fn addresses(space: &Vec<u64>) -> Range<usize> {
    let start = space.as_ptr() as usize;
    start..start + size_of::<u64>() * space.capacity()
}

impl Collector {
    /// Returns the number of live bytes.
    fn copy_into_space_of(&mut self, size: usize, top: Frame) -> usize {
        if addresses(&self.spare).len() != size {
            self.spare = Vec::new();
            self.spare.reserve_exact(size / size_of::<u64>());
        }
        let start = addresses(&self.spare).start;
        let mut copier = Copier { from: addresses(&self.space), next: start };
        copier.update(stack::below(top));
        self.permanent.iter().for_each(|object| copier.update(object.slots()));
        Symbol::for_each_global(|global| copier.update(std::slice::from_ref(global)));
        let mut scanned = start;
        while scanned < copier.next {
            let object = Object::at(scanned);
            if object.class().format.has_slots() {
                copier.update(object.slots());
            }
            scanned += object.size();
        }
        let survivor = |(object, hash): (Object, u32)| {
            if copier.from.contains(&object.address()) { Some((copy_of(object)?, hash)) } else { Some((object, hash)) }
        };
        self.hashes = std::mem::take(&mut self.hashes).into_iter().filter_map(survivor).collect();

        if self.runs_always && copier.from.contains(&ALLOCATOR.next.get()) {
            let used = (ALLOCATOR.next.get() - copier.from.start) / size_of::<u64>();
            self.space.spare_capacity_mut()[..used].fill(std::mem::MaybeUninit::new(u64::MAX - 2));
        }
        std::mem::swap(&mut self.space, &mut self.spare);
        copier.next - start
    }
}

fn copy_of(object: Object) -> Option<Object> {
    let word = object.header().class.get();
    (word & 1 == 1).then(|| Object::at(word - 1))
}

struct Copier {
    from: Range<usize>,
    next: usize,
}

impl Copier {
    #[inline(always)]
    fn update(&mut self, slots: &[Slot]) {
        for slot in slots {
            if let Some(object) = slot.get().as_object().filter(|object| self.from.contains(&object.address())) {
                slot.set(copy_of(object).unwrap_or_else(|| self.copy(object)).into());
            }
        }
    }

    #[inline(always)]
    fn copy(&mut self, object: Object) -> Object {
        let (copy, size) = (Object::at(self.next), object.size());
        for offset in (0..size).step_by(size_of::<u64>()) {
            // SAFETY: the new space is as large as the old. A volatile store keeps this from becoming `memory.copy`,
            // which is a call to the host.
            unsafe { ((self.next + offset) as *mut u64).write_volatile(*((object.address() + offset) as *const u64)) };
        }
        object.header().class.set(self.next + 1);
        self.next += size;
        copy
    }
}
